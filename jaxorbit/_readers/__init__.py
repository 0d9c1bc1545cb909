"""Readers: files and tables in, `Measurements` in Julian years and arcsec out."""

from jaxorbit._readers.dispatch import read
from jaxorbit._readers.epochs import EPOCH_FORMATS, parse_epoch
from jaxorbit._readers.options import FORMATS, UNITS

__all__ = ["EPOCH_FORMATS", "FORMATS", "UNITS", "parse_epoch", "read"]
