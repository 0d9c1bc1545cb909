"""The usual names of columns, and the units that people write in them."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from jaxorbit._readers.time.epochs import Stated

# Spellings are in lower case, with letters and digits only. Within a role, earlier is preferred.
_EPOCHS = {
    "mjd": "mjd mjdobs bmjd hmjd mhjd mbjd mjdutc epochmjd datemjd tmjd timemjd modifiedjuliandate",
    "jd": "jd hjd bjd bjdtdb jdutc epochjd datejd tjd timejd juliandate julianday",
    "rjd": "rjd",
    "byear": "byear byr by besselian besselianyear besselianepoch besseliandate bessyear bepoch epochbesselian",
    "jyear": "jyear jyr jy julianyear julianepoch jepoch",
    "decimalyear": "decimalyear decyear",
    "": "epoch epochs ep obsepoch date dateobs obsdate utdate dateut utcdate dateutc datetime meandate "
    "observationdate timestamp t time tobs obstime ut utc day",
    "year": "year yr years",
}
_VALUES = {
    "north": "north n dn dnorth deltan deltanorth northoffset offsetnorth decoff decoffset offsetdec ddec "
    "dde ddecl deltadec deltade deltadecl deltadelta ddelta reldec decrel ode xnorth ynorth",
    "east": "east e de deast deltae deltaeast eastoffset offseteast raoff raoffset offsetra dra deltara "
    "deltaalpha dalpha dracosdec dracosde deltaracosdec deltaalphacosdelta relra rarel ora xeast yeast",
    "south": "south xsouth ysouth",
    "west": "west xwest ywest",
    "theta": "theta pa posang posangle positionangle thetaobs paobs",
    "rho": "rho sep separation angsep angularseparation rhoobs sepobs",
    "ra": "ra alpha",
    "dec": "dec decl delta",
    "x": "x dx deltax xoff xoffset",
    "y": "y dy deltay yoff yoffset",
    "parallax": "parallax plx",
    "rv": "rv rv1 rv2 vr vrad radialvelocity",
}
_OTHERS = {
    "corr": "corr correlation corrcoef corrcoeff",
    "cartesian_corr": "radeccorr corrradec rhoradec rhodeltaradeltadec necorr corrne northeastcorr",
    "polar_corr": "seppacorr corrseppa rhothetacorr thetarhocorr",
    "error": "error err err1 err2 error1 error2 sigma1 sigma2 sigma sig unc uncertainty poserr errpos epos sigmapos",
    "major": "major maj majoraxis semimajor errmaj errmajor majerr majorerr emaj sigmaj sigmamaj sigmamajor smaj",
    "minor": "minor minoraxis semiminor errmin errminor minerr minorerr emin sigmin sigmamin sigmaminor smin",
    "angle": "angle phi pamajor pamaj majorpa ellipsepa paellipse ellipseangle errang errangle sigmaphi",
    "group": "group technique tech method instrument instr inst telescope tel observer",
    "pair": "pair object name star target system wds disc discoverer hip hd comp component components "
    "companion planet planetid companionid objectid objectname starname",
    "limit": "lrho lsep",
    "month": "month",
}
_BEFORE = ("error", "err", "sigma", "sig", "uncertainty", "unc", "std", "sd", "e", "s")
_AFTER = ("error", "errors", "err", "sigma", "sig", "uncertainty", "unc", "std", "sd", "e")

_SYSTEM = {name: system for system, names in _EPOCHS.items() for name in names.split()}
_RANK = {name: k for names in (" ".join(_EPOCHS.values()), _OTHERS["group"]) for k, name in enumerate(names.split())}
_ROLE = (
    {
        spelling: f"{role}_err"
        for role, names in _VALUES.items()
        for name in names.split()
        for spelling in [affix + name for affix in _BEFORE] + [name + affix for affix in _AFTER]
        if len(spelling) > 2 or role in "xy"
    }
    | {"en": "north_err", "ee": "east_err", "rhosigmatheta": "across"}
    | {"dtheta": "theta_err?", "dpa": "theta_err?", "drho": "rho_err?", "dsep": "rho_err?"}
    | {name: role for role, names in (_VALUES | _OTHERS).items() for name in names.split()}
    | dict.fromkeys(_SYSTEM, "epoch")
)

_ARCSEC = {
    spelling: size
    for size, spellings in (
        (1.0, "arcsec arcsecs arcsecond arcseconds asec as \" '' ′′"),
        (1e-3, "mas marcsec milliarcsec milliarcsecond milliarcseconds"),
        (1e-6, "uas muas uarcsec microarcsec microarcseconds"),
        (60.0, "arcmin arcminute arcminutes '"),
        (3600.0, "deg degs degree degrees °"),
        (math.degrees(3600), "rad radian radians"),
    )
    for spelling in spellings.split()
}
_GREEK = str.maketrans(
    {"θ": "theta", "ρ": "rho", "σ": "sigma", "δ": "delta", "∆": "delta", "α": "alpha", "φ": "phi", "μ": "u"}
    | {"º": "°", "”": '"'}
)
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_/,.]+in)?[\s_/,.]+([a-z]+)")
_OFFSET = re.compile(r"(.*?)[\s_]*[-+]\s*([0-9][0-9 ,]{3,9}(?:\.[0-9]*)?)\+?")


class Name(NamedTuple):
    role: str  # "" if the name is not known
    key: str  # the name in lower case, with letters and digits only, and without its unit
    unit: str = ""


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).lower().translate(_GREEK).strip()


def _key(text: str) -> str:
    return re.sub(r"\\(?:mathrm|rm|text|colhead)|[\W_]", "", text)


@lru_cache(maxsize=1024)
def parse_name(name: str) -> Name:
    """The role and unit in a column's name, as in 'e_PA', 'Sep (mas)', 'rho_mas' or 'JD-2400000'."""
    text = _fold(name)[:100]
    if (key := _key(text)) in _ROLE and not text.endswith(('"', "'", "°", '")', "')", '"]', "°)", "°]", "′")):
        return Name(_ROLE[key], key)
    for pattern in (_BRACKETED, _OFFSET, _SUFFIXED, re.compile(r"(.*?)(\"|''|′′|°)")):
        if not (match := pattern.fullmatch(text)):
            continue
        inner, unit = parse_name(match[1]), match[2].strip()
        if pattern is _OFFSET:
            if inner.role == "epoch":
                return inner._replace(unit=text)
        elif _is_unit_of(inner.role, unit) or (inner.role and pattern is not _SUFFIXED):
            return inner._replace(unit=f"{inner.unit} {unit}".strip())
    if match := re.fullmatch(r"(.+)_(mas|arcsec|deg)_(err|error)", text):
        return parse_name(f"{match[1]}_err_{match[2]}")
    return Name("", key)


def _is_unit_of(role: str, unit: str) -> bool:
    return _key(unit) in _SYSTEM if role == "epoch" else unit in _ARCSEC


def preference(name: Name) -> int:
    """Among columns with the same role, the lowest is the one to use."""
    return _RANK.get(name.key, 0)


def bare_unit(unit: str) -> str:
    return _fold(unit).strip("()[] ")


def arcsec_per(unit: str) -> float | None:
    """The size of an angular unit, or None if it is not one."""
    if match := re.fullmatch(r"([0-9]\.?[0-9]{0,20}(?:e[-+][0-9]{2})?) (arcsec|mas|deg)", bare_unit(unit)):
        return float(match[1]) * _ARCSEC[match[2]] or None  # astropy's spelling of a scaled unit
    return _ARCSEC.get(bare_unit(unit))


def is_unit(cell: str) -> bool:
    """Whether the cell could stand in a row of units."""
    return arcsec_per(cell) is not None or bare_unit(cell) in _SYSTEM or bool(re.fullmatch(r"[(\[].*[)\]]", cell))


def stated_epochs(name: Name, unit: str) -> Stated:
    """The epoch system, and any offset, that a column's name and unit give."""
    systems, offset = [_SYSTEM.get(name.key, "")], 0.0
    for text in (name.unit, bare_unit(unit)):
        if match := _OFFSET.fullmatch(text) or re.fullmatch(r"()([0-9]{5,7}(?:\.[0-9]*)?)\+", text):
            text, offset = match[1], float(re.sub("[ ,]", "", match[2]))
        systems += [_SYSTEM.get(word, "") for word in (_key(text), *re.findall("[a-z]+", text))]
    system = next((system for system in systems if system not in ("", "year")), max(systems))
    return Stated("jd" if offset > 2e6 else system, offset)
