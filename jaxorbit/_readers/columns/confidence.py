"""How many standard deviations a table's errors are, where it says that they are not one."""

import re
from statistics import NormalDist

from jaxorbit._readers.columns.kinds import KINDS
from jaxorbit._readers.columns.prose import sentences
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet

_SIGMAS = r"(?<![0-9.])(?P<sigmas>[1-5](?:\.[0-9]+)?)[- ]?sigma\b"
_LEVEL = rf"(?:{_SIGMAS}|(?P<percent>(?:68|9[059])(?:\.[0-9]+)?) ?(?:%|per ?cent)(?: confidence)?)"
_ERRORS = r"(?:errors?(?: bars| ellipses)?|uncertaint(?:y|ies))"
_LINK = r"(?:,? (?:are|is|all|given|quoted|listed|reported|at|as|the|represent|correspond to)\b|:| =)+"
_IN_A_COMMENT = (re.compile(rf"{_ERRORS}{_LINK} {_LEVEL}"), re.compile(rf"{_LEVEL} {_ERRORS}"))
_IN_A_COLUMN = (re.compile(_SIGMAS), *_IN_A_COMMENT)
_PROBABLE = re.compile(r"\bp\. ?e\.|probable error", re.IGNORECASE)  # half of all errors are smaller
_OF_OTHER_THINGS = re.compile(
    r"\bmag|flux|photom|contrast|fwhm|bisector|parallax|limit|clip|outlier|reject|element|divid|scaled|publish"
)


def sigmas_per_error(sheet: Sheet, layout: Layout, notes: list[str]) -> float:
    """From a name such as 'PA err (3 sigma)', or a comment such as 'errors are 95% confidence intervals'."""
    errors = [layout.kind.roles[role].error for role in layout.measured()]
    columns = [k for role, k in layout.place.items() if role in (*errors, "error", "major", "minor")]
    columns = [k for k in columns if layout.names[k].power == 1]  # a variance is never a multiple
    if not columns and any(layout.power(role) != 1 for role in layout.place):
        return 1.0
    if not columns and not any(layout.has_error(role, sheet) for role in layout.measured()):
        return 1.0
    said = _levels(sheet.comments, _IN_A_COMMENT, layout)
    own = [
        _levels([layout.names[k].unit, sheet.units[k], sheet.descriptions.get(k, "")], _IN_A_COLUMN, layout)
        for k in columns
    ]
    for k, levels in zip(columns, own, strict=True):
        if _PROBABLE.search(f"{sheet.names[k]} {sheet.descriptions.get(k, '')}"):
            levels[NormalDist().inv_cdf(0.75)] = sheet.names[k]
    found: dict[float, str] = {}
    for levels in own or [said]:
        found |= levels or said or {1.0: ""}
    if len(found) > 1:
        raise Problem(
            f"the errors are not all of one confidence (see {quote(found[max(found)])}); convert them to 1 sigma"
        )
    sigmas, text = next(iter(found.items()), (1.0, ""))
    if sigmas != 1:
        notes.append(f"Errors were divided by {sigmas:.3g} to make them 1 sigma, as the file says {quote(text)}.")
    return sigmas


def _levels(texts: list[str], patterns: tuple[re.Pattern[str], ...], layout: Layout) -> dict[float, str]:
    """Each number of standard deviations that is stated, and a text that states it."""
    found = {}
    for text in texts:
        for sentence in sentences(text):
            for match in filter(None, (pattern.search(sentence) for pattern in patterns)):
                if not _is_of_other_things(sentence, layout):
                    found[float(match["sigmas"] or _of_percent(match["percent"], text, layout))] = text
    return found


def _is_of_other_things(sentence: str, layout: Layout) -> bool:
    kinds = [kind for kind in KINDS if re.search(kind.topic, sentence)]
    return bool(_OF_OTHER_THINGS.search(sentence) or (kinds and layout.kind not in kinds))


def _of_percent(percent: str, text: str, layout: Layout) -> float:
    if percent.startswith("68"):
        return 1.0
    if {"major", "error"} & set(layout.place):
        raise Problem(f"{quote(text)} may be the confidence along an axis or within an area; convert to 1 sigma")
    return NormalDist().inv_cdf(0.5 + float(percent) / 200)
