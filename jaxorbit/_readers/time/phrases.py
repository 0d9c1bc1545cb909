"""What words such as 'HJD - 2,450,000', 'Besselian year' or 'seconds since 1970-01-01' say about a column of times."""

import re
from typing import NamedTuple

from jaxorbit._readers.columns.names import SYSTEM, name_key
from jaxorbit._readers.columns.units import DAYS, bare_unit
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.time import dates
from jaxorbit._readers.time.systems import ZERO, is_year, to_mjd


class Clock(NamedTuple):
    """A time is `offset` plus its value in steps of `step` days, in `system`. Any part may be unknown."""

    system: str = ""  # one of EPOCH_FORMATS, or "year" for any kind of year
    offset: float = 0.0
    step: float = 0.0
    elapsed: bool = False  # counted from a moment, so that the system does not imply the step


# The first that matches is meant: "modified Julian date" holds "Julian date".
_SYSTEMS = {
    r"btjd": Clock("jd", 2457000.0),  # TESS
    r"bkjd": Clock("jd", 2454833.0),  # Kepler
    r"unix|posix": Clock("mjd", 40587.0, DAYS["s"], elapsed=True),
    r"[bh]?m[bh]?jds?|modified (?:\w+centric )?(?:julian|jd)": Clock("mjd"),
    r"r[bh]?jds?|reduced (?:\w+centric )?(?:julian|[bh]?jd)": Clock("rjd"),
    r"(?:excel|spreadsheet).*1904|1904 date system": Clock("excel1904"),
    r"(?:excel|spreadsheet)(?:'s)? (?:serial|day|date)s?": Clock("excel"),
    r"bess(?:el(?:l?ian)?)?|byear": Clock("byear"),
    r"julian (?:years?|yr|epochs?)|jyear": Clock("jyear"),
    r"[bh]?jds?|julian (?:date|day)s?": Clock("jd"),
}
_NUMBER = r"(?:[0-9]\.[0-9]+e\+?[0-9]|[0-9]{1,2}(?:[, ][0-9]{3}){1,2}(?:\.[0-9]+)?|[0-9]{4,7}(?:\.[0-9]*)?)"
_END = r"(?![0-9]|\.[0-9]|[-/][0-9]| to [0-9])"
_TIME = r"\b(?:[a-z]{0,2}jds?|dates?|days?|epochs?|times?|[bj]?years?|yr|t|besselian)"
_SCALE = r"(?: ?(?:in )?\(?(?:tdb|tt|utc?|tcb|obs)\)?)?"
_OFFSET = re.compile(
    rf"(?:^|{_TIME}{_SCALE}[ ,(\[]*)(?:[-+]|minus|less) ?({_NUMBER}){_END}"
    rf"|(?:^|[ (\[])({_NUMBER}) ?\+(?![/-])"
    rf"|\b(?:offset|origin|zero ?point|reference epoch|subtract(?:ed|ing)?|add)(?: of| by| from| is|:| =)?"
    rf" (?:m?jd ?=? ?)?[-+]?({_NUMBER}){_END}"
    rf"|({_NUMBER}) (?:has been |was |is )?subtracted"
)
_STEP = "|".join(word for word in DAYS if word not in ("a", "y"))
_SINCE = re.compile(
    rf"(?:(?<![0-9] )\b({_STEP}) (?:elapsed |counted )?(?:since|after|from)|\bsince|relative to|counted from) (.*)"
)
_IN_STEPS = re.compile(rf"(?:\bin |[(\[])({_STEP})\b")
_MOMENT = re.compile(
    rf"(?:the )?(?:epoch |t0 ?= ?)?(?:([a-z]?jd){_SCALE} ?=? ?([0-9][0-9.,]*)|([jb]?)({_NUMBER}){_END})"
)


def read_phrase(text: str) -> Clock:
    text = " ".join((bare_unit(text) if text[:1] in "([" else text.lower()).replace("_", " ").split())
    if text in DAYS:
        return Clock("year" if DAYS[text] == DAYS["yr"] else "", step=DAYS[text])
    if name_key(text) in SYSTEM:
        return Clock(SYSTEM[name_key(text)])
    said = _IN_STEPS.search(text)
    step = DAYS[said[1]] if said else 0.0
    if (since := _SINCE.search(text)) and (clock := _counted_from(since[2], DAYS.get(since[1], step))):
        return clock
    named = next((clock for pattern, clock in _SYSTEMS.items() if re.search(rf"\b(?:{pattern})\b", text)), Clock())
    if not named.system and re.search(r"\b(?:years?|yr)\b", text):
        named = Clock("year")
    if match := _OFFSET.search(text):
        offset = _number(next(filter(None, match.groups())))
        return Clock("jd" if offset > 2e6 else named.system, offset, step)
    return named._replace(step=named.step or step)


def counts_from_something(text: str) -> bool:
    """Whether the words speak of an origin, be it one that `read_phrase` understands or not."""
    return bool(re.search(rf"\b(?:(?:{_STEP}) (?:since|after|from)|elapsed|minus|subtracted)\b", text.lower()))


def _number(text: str) -> float:
    return float(re.sub("[ ,]", "", text))


def _counted_from(moment: str, step: float) -> Clock | None:
    words = re.split(r"[()\[\];]", moment)[0].strip(" .").split()
    for count in range(min(len(words), 5), 0, -1):
        if dates.is_date(date := " ".join(words[:count]).rstrip(",")):
            return Clock("mjd", dates.date_to_mjd(date, None), step, elapsed=True)
    match = _MOMENT.match(moment)
    if match is None or re.match(r"\S+ (?:to|until|-) ", moment):
        return None
    try:
        value = _number((match[2] or match[4]).rstrip(".,"))
    except ValueError:
        raise Problem(f"the origin of times, {quote(moment)}, is not a number; correct it") from None
    if match[1] or value > 2e6:
        return Clock("mjd", value + ZERO["mjd" if match[1] == "mjd" else "jd"], step, elapsed=True)
    if not is_year(value):
        return None
    system = {"j": "jyear", "b": "byear"}.get(match[3], "year")
    if step in (0, DAYS["yr"]):
        return Clock(system, value, step)
    return Clock("mjd", to_mjd(value, "decimalyear" if system == "year" else system), step, elapsed=True)
