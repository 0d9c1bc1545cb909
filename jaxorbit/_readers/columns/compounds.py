"""Names that are put together from known words, such as 'MeasuredSeparations' or 'errorinpa'."""

import re
from itertools import accumulate

from jaxorbit._readers.columns.units import ARCSEC, fold
from jaxorbit._readers.columns.vocabulary import EPOCHS, OTHERS, PARTS, VALUES

_UNITS = {unit for unit in ARCSEC if unit.isalpha() and unit not in ("as", "turn", "turns", "cycle")}
_KIND = (
    dict.fromkeys(" ".join(EPOCHS.values()).split(), "epoch")
    | dict.fromkeys(OTHERS["group"].split(), "group")
    | dict.fromkeys(_UNITS, "unit")
    | {word: kind for table in (VALUES, PARTS) for kind, words in table.items() for word in words.split()}
)
_QUANTITIES = frozenset(VALUES)
_AXES = {"north", "south", "east", "west", "ra", "dec", "x", "y"}
_TOKEN = re.compile(r"[A-Z]{2,}s(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W_]")
_LONGEST = max(map(len, _KIND)) + 1


def tokens(name: str) -> list[str]:
    """The name cut at its punctuation and at changes of case: 'PAErr_2' gives pa, err and 2."""
    return [token for part in _TOKEN.findall(name[:100]) if (token := re.sub(r"[\W_]", "", fold(part)))]


def compound(name: str) -> tuple[str, str]:
    """The role of a name whose every word is known, or ""; and its unit, or all its words if it is an epoch."""
    words = _words(tokens(name))
    units = [word for word in words if _KIND[word] == "unit"]
    role = _role([word for word in words if word not in units], bool(units)) if len(units) < 2 else ""
    if role == "epoch":
        return ("", "") if units else (role, " ".join(words))
    return role, "".join(units) if role else ""


def _words(parts: list[str]) -> list[str]:
    """The fewest known words that spell the name, in the singular; none if it cannot be done."""
    key, cuts = "".join(parts), {0, *accumulate(map(len, parts))}
    best: dict[int, list[str]] = {0: []}
    for end in range(1, len(key) + 1):
        for start in range(max(0, end - _LONGEST), end):
            word = key[start:end]
            if word not in _KIND and len(word) > 2:
                word = word.removesuffix("s")
            # Single letters would spell almost anything, so they must stand apart, or lead as in "esep".
            apart = {start, end} <= cuts or (start == 0 and word in "eds")
            fits = start in best and word in _KIND and (len(word) > 1 or apart)
            if fits and (end not in best or len(best[start]) + 1 < len(best[end])):
                best[end] = [*best[start], word]
    return best.get(len(key), [])


def _kinds(words: list[str]) -> list[str]:
    """Beside another quantity, 'e' is its error and 'delta' its offset; alone they are east and declination."""
    second_meanings = {"e": "error", "delta": "offset"}
    kinds = [_KIND[word] for word in words]
    for k, word in enumerate(words):
        others = set(kinds[:k] + kinds[k + 1 :])
        if word in second_meanings and others & _QUANTITIES and "corr" not in others:
            kinds[k] = second_meanings[word]
    return kinds


def _role(words: list[str], has_unit: bool) -> str:
    kinds = _kinds(words)
    present = set(kinds) - {"filler"}
    quantities = [kind for kind in kinds if kind in _QUANTITIES]
    if present & {"major", "minor", "ellipse"}:
        return _of_ellipse(present)
    if "corr" in present or (kinds[:1] == ["rho"] and ("axes" in present or len(quantities) == 3)):
        return _correlation(present, quantities if "corr" in present else quantities[1:])
    if quantities:
        lone_letter = any(len(word) == 1 and kind in _QUANTITIES for word, kind in zip(words, kinds, strict=True))
        if lone_letter and (len(quantities) > 1 or not (has_unit or present & {"error", "offset", "place"})):
            return ""  # "N_obs" counts nights, and CDS's "n_rho" is a note
        return _of_quantity(present, quantities)
    if present - {"error"} in ({"angle"}, {"angle", "place"}):
        return "theta_err" if "error" in present else "theta" if "place" in present else "angle"
    if present - {"place"} == {"error"}:
        return "error"
    if present == {"epoch"}:
        return "epoch"
    return next((kind for kind in ("group", "pair") if present - {"label"} == {kind}), "")


def _of_ellipse(present: set[str]) -> str:
    if present & {"angle", "theta"}:
        return "" if "minor" in present else "angle"
    rest = present - {"ellipse", "error", "place"}
    return rest.pop() if rest in ({"major"}, {"minor"}) else ""


def _correlation(present: set[str], quantities: list[str]) -> str:
    if present - _QUANTITIES - {"corr", "axes", "error", "offset", "place"}:
        return ""
    if sorted(quantities) == ["rho", "theta"]:
        return "polar_corr"
    if (len(quantities) == 2 and set(quantities) <= _AXES) or (not quantities and "axes" in present):
        return "cartesian_corr"
    return "" if quantities else "corr"  # "PA_corr" may be a corrected angle


def _of_quantity(present: set[str], quantities: list[str]) -> str:
    found = set(quantities)
    is_offset = "offset" in present
    if len(found) == 2 and "rho" in found and found & _AXES:  # "RA separation"
        found, is_offset = found - {"rho"}, True
    if len(found) > 1 or present - _QUANTITIES - {"error", "offset", "place", "pair", "angle"}:
        return ""
    (role,) = found
    if "angle" in present and role not in ("theta", "rho"):
        return ""  # "north angle" is a camera's
    if is_offset and role not in _AXES:
        return ""  # a residual, as in "delta PA"
    if is_offset:
        role = {"ra": "east", "dec": "north"}.get(role, role)
    return f"{role}_err" if "error" in present else role
