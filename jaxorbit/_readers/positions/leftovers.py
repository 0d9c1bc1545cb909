"""A column that looks like an error or a correlation of the positions must not go unused in silence."""

import re

from jaxorbit._readers.columns.compounds import tokens
from jaxorbit._readers.columns.errors import Likeness, likeness
from jaxorbit._readers.columns.names import name_key, parse_name
from jaxorbit._readers.columns.units import arcsec_per, fold, is_of_other_things
from jaxorbit._readers.positions.layout import COORDINATES, Layout, has_error
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet

_OF_POSITIONS = (*COORDINATES, "ra", "dec", "x", "y")
_NO_ERROR = re.compile(r"res|o[-_]?c\b|calc|model|pred|fit|orb|^[fnloqr]_")  # the last are CDS's flags and notes
_SMALL = 0.3  # of its coordinate: an error is seldom larger


def refuse_unused_errors(sheet: Sheet, layout: Layout, roles: list[str]) -> None:
    lacking = [role for role in layout.coordinates() if not has_error(role, layout, sheet)]
    has_errors = len(lacking) < len(layout.coordinates()) - 1 or not lacking or bool({"error", "major"} & set(roles))
    suspects = {k: kind for k in layout.unused(sheet) if (kind := _suspicion(sheet, k, roles, has_errors))}
    if suspects:
        k, kind = next(iter(suspects.items()))
        raise Problem(
            f"{quote(sheet.names[k])} looks like {'an' if kind == 'error' else 'a'} {kind}, but would not be used; "
            f"{_use(sheet, layout, suspects, lacking)}, or to skip it give --columns{layout.spelled({})}",
            sheet.header_line,
        )
    lone = [layout.place[f"{role}_err"] for role in layout.coordinates() if f"{role}_err" in layout.place]
    if not has_errors and len(lone) == 1 and any(sheet.numbers(lone[0])):
        (k,) = lone
        remedy = f"to have the errors estimated give --columns{layout.spelled({k: '-'})}"
        if roles[k] != "theta_err":
            remedy = f"for a circular error give --columns{layout.spelled({k: 'error'})}, and {remedy}"
        raise Problem(
            f"{quote(sheet.names[k])} is the error of one coordinate, but {lacking[0]} has none; {remedy}",
            sheet.header_line,
        )


def _suspicion(sheet: Sheet, k: int, roles: list[str], has_errors: bool) -> str:
    """What the column may be to the positions, or "" if it is nothing to them."""
    name, values = parse_name(sheet.names[k]), sheet.numbers(k)
    unit = sheet.units[k] or "".join(re.findall(r"[(\[]([^()\[\]]*)[)\]]$", sheet.names[k]))
    if not any(values) or is_of_other_things(unit) or roles[k] in ("rv_err", "parallax_err"):
        return ""
    like = likeness(sheet.names[k]) or likeness(re.split("[,;(]", sheet.descriptions.get(k, ""))[0])
    if like is None:
        if name.role.endswith("corr") or (re.fullmatch(r"[rc](?:xy|ne|en|radec|12)|rho12", name.key)):
            like = Likeness("correlation", [])
        elif name.role.endswith("_err") or name.role in ("across", "major", "minor"):
            like = Likeness("error", [name.role.removesuffix("_err")])
        elif _is_small_companion(sheet, k, roles):
            like = Likeness("scatter", tokens(sheet.names[k]))
        else:
            return ""
    if like.is_of_other_things() or (like.kind == "scatter" and has_errors):
        return ""
    if like.kind == "correlation":
        return like.kind if max(map(abs, values)) <= 1 else ""
    if like.kind != "covariance" and _has_its_own_value(sheet, k, like, roles, has_errors):
        return ""
    return "covariance" if like.kind == "covariance" else "error"


def _is_small_companion(sheet: Sheet, k: int, roles: list[str]) -> bool:
    """Whether the column is named after a coordinate, as 'Δρ' or 'sep_pm' is, and has the size and sign of an error."""
    values, key = sheet.numbers(k), name_key(sheet.names[k])
    if min(values) < 0 or all(value.is_integer() for value in values) or _NO_ERROR.search(fold(sheet.names[k])):
        return False
    for j, role in enumerate(roles):
        own = parse_name(sheet.names[j]).key
        is_named = len(own) > 1 and (key.startswith(own) or key.endswith(own))
        if role in COORDINATES and is_named and max(values) < _SMALL * max(map(abs, sheet.numbers(j)), default=0):
            return True
    return False


def _has_its_own_value(sheet: Sheet, k: int, like: Likeness, roles: list[str], has_errors: bool) -> bool:
    """Whether this is the error of another unused column, as 'e_Kp' is of 'Kp'."""
    subject = "".join(word for word in like.subject if arcsec_per(word) is None and not word.isdigit())
    owners = [j for j, name in enumerate(sheet.names) if subject and j != k and _key(name) == subject]
    if not subject and roles[k] in ("_err", "ra_err", "dec_err", "x_err", "y_err", "epoch_err"):
        neighbour = Likeness("error", [_key(sheet.names[k - 1])])
        return has_errors or neighbour.is_of_other_things()
    for j in owners:
        role = parse_name(sheet.names[j]).role
        is_spare = roles[j] not in COORDINATES or sum(other == roles[j] for other in roles) > 1
        if is_spare and (has_errors or role not in _OF_POSITIONS or len(set(sheet.column(j))) == 1):
            return True
    return False


def _key(name: str) -> str:
    return name_key(re.sub(r"[(\[].*", "", name)) if not parse_name(name).unit else parse_name(name).key


def _use(sheet: Sheet, layout: Layout, suspects: dict[int, str], lacking: list[str]) -> str:
    """How to have the first of the suspects used, with any others that go with it."""
    k, kind = next(iter(suspects.items()))
    errors = [j for j, other in suspects.items() if other == "error"]
    if kind == "covariance":
        return "convert it to errors and a correlation"
    if kind == "correlation":
        if lacking or any(role.endswith("corr") for role in layout.place):
            return "a position takes one correlation, beside an error in each coordinate"
        return f"to use it give --columns{layout.spelled({k: 'corr'})}"
    if not lacking or {"error", "major"} & set(layout.place):
        return "combine it with the errors in use, or put it in their place"
    if len(errors) < len(lacking):
        return f"for the radius of a circle give --columns{layout.spelled({k: 'error'})}"
    # Errors come in the order of their coordinates, unless their names say otherwise.
    lacking = sorted(lacking, key=layout.place.__getitem__)
    if layout.names[layout.place[lacking[-1]]].key in name_key(sheet.names[k]):
        lacking.reverse()
    changes = {j: f"{role}_err" for j, role in zip(errors, lacking, strict=False)}
    return f"if it is that of {lacking[0]} give --columns{layout.spelled(changes)}"
