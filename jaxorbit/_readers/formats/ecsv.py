"""astropy's ECSV: a delimited table under a header in YAML."""

import re

from jaxorbit._readers.formats.libraries import text_sheet
from jaxorbit._readers.sheet import Sheet


def is_ecsv(lines: list[str]) -> bool:
    return any(re.match(r"\s*#\s*%ECSV", line, re.IGNORECASE) for line in lines[:10])


def ecsv_sheet(lines: list[str]) -> Sheet:
    numbers = [n for n, line in enumerate(lines, 1) if line.strip() and not line.lstrip().startswith("#")]
    return text_sheet([line for line in lines if line.strip()], "ecsv", numbers)
