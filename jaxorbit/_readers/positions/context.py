"""Names whose meaning depends on their neighbours."""

import re

from jaxorbit._readers.columns.names import VARIANCE, Name, parse_name
from jaxorbit._readers.columns.units import DEGREE, arcsec_per, is_of_other_things
from jaxorbit._readers.sheet import Sheet

_DISTANCE = re.compile(r"r|radius|dist(?:ance)?s?")
_OF_POSITION = re.compile(r"pos|astrom")  # an error "of position" belongs to no one neighbour


def in_context(names: list[Name], sheet: Sheet) -> list[str]:
    """The role of each column. A bare error beside a column that has no role gets the role "_err"."""
    roles = [name.role for name in names]
    _settle_singly(roles, names, sheet)
    _settle_angles(roles, names)
    _settle_lengths(roles, names)
    _attach_errors(roles, names, sheet)
    return roles


def _settle_singly(roles: list[str], names: list[Name], sheet: Sheet) -> None:
    keys = [name.key for name in names]
    for k, key in enumerate(keys):
        rivals = set(roles[:k] + roles[k + 1 :])
        if key in ("n", "e") and ({"theta", "rho"} <= rivals or roles[k] in rivals):
            roles[k] = ""  # more likely a count of nights, or an error
        elif key in ("de", "ede") and "ra" in keys:
            roles[k] = "dec" if key == "de" else "dec_err"
        elif key in ("esep", "eseparation") and f"n{key[1:]}" in keys and "rho" not in rivals:
            roles[k], roles[keys.index(f"n{key[1:]}")] = "east", "north"
        elif roles[k] == "across":
            roles[k] = "theta_err" if names[k].unit or sheet.units[k] else ""
        elif _is_something_else(k, roles[k], rivals, names, sheet):
            roles[k] = ""


def _is_something_else(k: int, role: str, rivals: set[str], names: list[Name], sheet: Sheet) -> bool:
    """Whether the column's unit, values or neighbours belie the role that its name gives."""
    name = names[k]
    if role == "error":
        return is_of_other_things(name.unit or sheet.units[k])
    if role == "epoch":  # such as the day of the week
        return "epoch" in rivals and not any(re.search("[0-9]", cell) for cell in sheet.column(k))
    if role.endswith("corr"):  # a correction
        return name.loose and name.power != VARIANCE and any(abs(value) > 1 for value in sheet.numbers(k))
    if role == "rho_err" and name.key.startswith("rel"):  # a fraction, unless it is the error of a "rel_sep"
        return not any(other.role == "rho" and other.key.startswith("rel") for other in names)
    return False


def _settle_angles(roles: list[str], names: list[Name]) -> None:
    has_ellipse = "major" in roles and "minor" in roles
    if has_ellipse and "angle" not in roles:  # "PA" or "err_PA" after the axes is the ellipse's own
        after = max(roles.index("major"), roles.index("minor")) + 1
        repeated = roles.count("theta") > 1 or "rho" not in roles
        if roles[after : after + 1] == ["theta_err"] or (roles[after : after + 1] == ["theta"] and repeated):
            roles[after] = "angle"
    elif not has_ellipse and "theta" not in roles:
        for k, name in enumerate(names):
            if name.role == "angle" and re.fullmatch(r"(?!err).*angles?(?:obs\w*|deg|rad)?", name.key):
                roles[k] = "theta"


def _settle_lengths(roles: list[str], names: list[Name]) -> None:
    is_whole = {"theta", "rho"} <= set(roles) or {"north", "east"} <= set(roles)
    if not is_whole and "theta" in roles and (found := [k for k, name in enumerate(names) if _is_distance(name)]):
        roles[found[0]] = "rho"  # older observers call the separation a distance
        for k, name in enumerate(names):
            if not roles[k] and parse_name(re.sub("dist(?:ance)?|radius", "sep", name.key)).role == "rho_err":
                roles[k] = "rho_err"
    elif not is_whole:  # with nothing else for a position, RA and Dec are offsets rather than the star's place
        roles[:] = [{"ra": "east", "dec": "north"}.get(role, role) for role in roles]
    roles[:] = [{"ra_err": "east_err", "dec_err": "north_err"}.get(role, role) for role in roles]


def _is_distance(name: Name) -> bool:
    return bool(_DISTANCE.fullmatch(name.key))


def _attach_errors(roles: list[str], names: list[Name], sheet: Sheet) -> None:
    several = roles.count("error") > 1
    for k, role in enumerate(roles):
        before = roles[k - 1] if k else ""
        if role == "error" and not _OF_POSITION.search(names[k].key):
            size = arcsec_per(names[k].unit or sheet.units[k])
            of_angle = before == "theta" and (size == DEGREE or (size is None and "rho" in roles[k:]))
            beside = several or of_angle or "theta_err" in roles or before in ("rv", "parallax")
            if beside or (not before and k and sheet.names[k - 1] and sheet.numbers(k - 1)):
                roles[k] = f"{before}_err"
        elif role.endswith("?"):  # "dPA" is an error only where nothing else is; if ever negative, it is a residual
            roles[k] = "" if role[:-1] in roles or min(sheet.numbers(k), default=0) < 0 else role[:-1]
