"""A column that looks like an error or a correlation of the positions must not go unused in silence."""

import math
import re

from jaxorbit._readers.columns.compounds import tokens
from jaxorbit._readers.columns.errors import Likeness, likeness
from jaxorbit._readers.columns.names import last_bracket, name_key, parse_name
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.columns.units import arcsec_per, fold, is_of_other_things
from jaxorbit._readers.columns.vocabulary import VALUES
from jaxorbit._readers.positions.layout import COORDINATES, ELLIPSE, coordinates
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import to_float

_OF_POSITIONS = (*COORDINATES, "ra", "dec", "x", "y")
_NO_ERROR = re.compile(r"res|o[-_]?c\b|calc|model|pred|fit|orb|^[fnloqr]_")  # the last are CDS's flags and notes
_CORRELATION = re.compile(r"[rc](?:xy|ne|en|radec|12)|rho12|c?coeff?")
_MATRIX_TERM = re.compile(r"[cv](?:11|22|xx|yy|nn|ee)")
_BOUND = re.compile(r"(.{2,}?)(?:lo|low|lower|hi|high|upper|min|max)")
_TERSE_ERROR = re.compile(r"d[xyr]|[mp]e|noise")  # older tables give the mean error (m.e.) or the probable one (p.e.)
_ERROR_AFFIXES = ("delta", "u", "pm", "tol", "eps", "epsilon")  # with these, whole numbers too may be errors
_SMALL = 0.3  # of its coordinate: an error is seldom larger
_ROUNDED = 1.1  # the most that rounding spreads the ratio of two columns that hold one quantity


def refuse_unused_errors(sheet: Sheet, layout: Layout, roles: list[str]) -> None:
    lacking = [role for role in coordinates(layout) if not layout.has_error(role, sheet)]
    has_errors = len(lacking) < len(coordinates(layout)) - 1 or not lacking or bool({"error", "major"} & set(roles))
    if not has_errors:
        _refuse_lettered_ellipse(sheet, layout)
    suspects = {k: kind for k in layout.unused(sheet) if (kind := _suspicion(sheet, k, roles, has_errors))}
    if suspects:
        k, kind = next(iter(suspects.items()))
        raise Problem(
            f"{quote(sheet.names[k])} looks like {'an' if kind == 'error' else 'a'} {kind}, but would not be used; "
            f"{_use(sheet, layout, suspects, lacking)}, or to skip it give --columns{layout.spelled({})}",
            sheet.header_line,
        )
    lone = [layout.place[f"{role}_err"] for role in coordinates(layout) if f"{role}_err" in layout.place]
    if not has_errors and len(lone) == 1 and any(sheet.numbers(lone[0])):
        (k,) = lone
        remedy = f"to have the errors estimated give --columns{layout.spelled({k: '-'})}"
        if roles[k] != "theta_err":
            remedy = f"for a circular error give --columns{layout.spelled({k: 'error'})}, and {remedy}"
        raise Problem(
            f"{quote(sheet.names[k])} is the error of one coordinate, but {lacking[0]} has none; {remedy}",
            sheet.header_line,
        )


def _refuse_lettered_ellipse(sheet: Sheet, layout: Layout) -> None:
    """'a', 'b' and an angle, side by side."""
    for k in layout.unused(sheet):
        names = layout.names[k : k + 3]
        is_lettered = [name.key for name in names[:2]] == ["a", "b"] and names[-1].role in ("angle", "theta")
        if is_lettered and k + 2 not in layout.place.values():
            raise Problem(
                f"{listing(sheet.names[k : k + 3])} look like an error ellipse; to use it give "
                f"--columns{layout.spelled(dict(enumerate(ELLIPSE, k)))}, "
                f"or to skip it give --columns{layout.spelled({})}",
                sheet.header_line,
            )


def _suspicion(sheet: Sheet, k: int, roles: list[str], has_errors: bool) -> str:
    """What the column may be to the positions, or "" if it is nothing to them."""
    values = sheet.numbers(k)
    unit = sheet.units[k] or last_bracket(sheet.names[k])
    if not any(values) or is_of_other_things(unit) or roles[k] in ("rv_err", "parallax_err"):
        return ""
    like = likeness(sheet.names[k]) or likeness(re.split("[,;(]", sheet.descriptions.get(k, ""))[0])
    like = like or _terse_likeness(sheet, k, roles, has_errors)
    if like is None:
        return ""
    if like.kind == "bound":
        return "" if has_errors else like.kind
    if like.is_of_other_things() or like.kind == "weight" or (like.kind == "scatter" and has_errors):
        return ""
    if like.kind == "correlation":
        return like.kind if max(map(abs, values)) <= 1 else ""
    if like.kind != "covariance" and _has_its_own_value(sheet, k, like, roles, has_errors):
        return ""
    return "covariance" if like.kind == "covariance" else "error"


def _terse_likeness(sheet: Sheet, k: int, roles: list[str], has_errors: bool) -> Likeness | None:
    """For a name that holds no word for an error or a correlation."""
    name = parse_name(sheet.names[k])
    is_pearsons_r = name.key == "r" and has_errors and _is_no_radius(sheet, k, roles)
    if name.role.endswith("corr") or _CORRELATION.fullmatch(name.key) or is_pearsons_r:
        return Likeness("correlation", [])
    if _MATRIX_TERM.fullmatch(name.key):
        return Likeness("covariance", [])
    if name.role.endswith("_err") or name.role in ("across", "major", "minor"):
        return Likeness("error", [name.role.removesuffix("_err")])
    if _is_small_companion(sheet, k, roles):
        return Likeness("scatter", tokens(sheet.names[k]))
    if (bound := _BOUND.fullmatch(name.key)) and parse_name(bound[1]).role in COORDINATES:
        return Likeness("bound", [bound[1]])
    is_terse = _TERSE_ERROR.fullmatch(name.key) and min(sheet.numbers(k)) >= 0
    return Likeness("scatter", []) if is_terse else None


def _is_no_radius(sheet: Sheet, k: int, roles: list[str]) -> bool:
    """Whether a column beside two offsets is other than their separation, in any unit."""
    offsets = [j for j, role in enumerate(roles) if role in COORDINATES[:4]]
    if len(offsets) != 2:
        return False
    rows = ([to_float(cells[j]) for j in (k, *offsets)] for _, cells in sheet.rows)
    ratios = [r / math.hypot(x, y) for r, x, y in rows if r and x and y]
    return bool(ratios) and (min(ratios) < 0 or max(ratios) > _ROUNDED * min(ratios))


def _is_small_companion(sheet: Sheet, k: int, roles: list[str]) -> bool:
    """Whether the column is named after a coordinate, as 'Δρ' or 'sep_pm' is, and has the size and sign of an error."""
    values, key = sheet.numbers(k), name_key(sheet.names[k])
    if min(values) < 0 or _NO_ERROR.search(fold(sheet.names[k])):
        return False
    are_whole = all(value.is_integer() for value in values)
    for j, role in enumerate(roles):
        if role not in COORDINATES or max(values) >= _SMALL * max(map(abs, sheet.numbers(j)), default=0):
            continue
        own = parse_name(sheet.names[j]).key
        if len(own) > 1 and (key.startswith(own) or key.endswith(own)) and not are_whole:
            return True
        words = [word for word in (own, *VALUES[role].split()) if len(word) > 1]
        if any(key in (affix + word, word + affix) for word in words for affix in _ERROR_AFFIXES):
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
    if kind == "bound":
        return "convert the bounds to errors"
    if kind == "covariance":
        return "give a matrix's terms the roles east_var, north_var and cov, or convert it to errors and a correlation"
    if kind == "correlation":
        if lacking or any(role.endswith("corr") for role in layout.place):
            return "a position takes one correlation, beside an error in each coordinate"
        return f"to use it give --columns{layout.spelled({k: 'corr'})}"
    if not lacking or {"error", "major"} & set(layout.place):
        return "combine it with the errors in use, or put it in their place"
    is_variance = bool(re.search("var", name_key(sheet.names[k])))
    if len(errors) < len(lacking):
        if set(tokens(sheet.names[k])) & set(VALUES["theta"].split()):
            return "to use it add the errors of rho"
        return f"for the radius of a circle give --columns{layout.spelled({k: 'variance' if is_variance else 'error'})}"
    # Errors come in the order of their coordinates, unless their names say otherwise.
    lacking = sorted(lacking, key=layout.place.__getitem__)
    if layout.names[layout.place[lacking[-1]]].key in name_key(sheet.names[k]):
        lacking.reverse()
    changes = {j: f"{role}_{'var' if is_variance else 'err'}" for j, role in zip(errors, lacking, strict=False)}
    return f"if it is that of {lacking[0]} give --columns{layout.spelled(changes)}"
