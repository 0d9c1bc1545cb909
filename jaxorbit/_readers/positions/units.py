"""The unit of each column: from the header, the option, a comment or the format, in that order."""

import re

from jaxorbit._readers.columns.names import arcsec_per, bare_unit
from jaxorbit._readers.positions.layout import Layout
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet

_POSITIONS = ("north", "south", "east", "west", "rho")
_LENGTHS = (*_POSITIONS, *(f"{role}_err" for role in _POSITIONS), "error", "major", "minor")
_ANGLES = ("theta", "theta_err", "angle")
_NOT_UNITS = re.compile(r"e of n|east of north|[jb]?2000(?:\.0)?|icrs|obs(?:erved)?|1 ?sigma")
_MENTION = re.compile(
    r"(?:\bin\s+|\bunits?\W+(?:of\s+|are\s+)?|[(\[])(mas|(?:milli-?)?arcsec(?:ond)?s?)\b(?!\s*(?:/|per|yr))",
    re.I,
)
_OTHER_SUBJECT = re.compile(r"parallax|plx|pixel|scale|proper motion", re.I)
_ERRORS = re.compile(r"err|uncertaint|sigma", re.I)


def column_scales(
    sheet: Sheet, layout: Layout, option: str | None, default: str | None, assumed: bool, notes: list[str]
) -> tuple[dict[str, float], str]:
    """For each role, the factor to arcsec (lengths) or degrees (angles); and the positions' unit by name.

    `assumed` says that `default` is a guess to be reported, not a rule of the format.
    """
    roles = [role for role in (*_LENGTHS, *_ANGLES) if role in layout.place]
    stated = {role: size for role in roles if (size := stated_size(sheet, layout, role))}
    positions = [role for role in _POSITIONS if role in layout.place]
    sizes = [stated[role] for role in positions if role in stated]
    if sizes and option and any(size != arcsec_per(option) for size in sizes):
        raise Problem(
            f"--unit {option} contradicts the header, which says {_name(sizes[0])}; leave it out",
            sheet.header_line,
        )
    size = sizes[0] if sizes else _unstated(sheet, layout.place[positions[0]], option, default, assumed, notes)
    for role in ("theta", "angle"):
        if stated.get(role, 3600) < 3600:
            raise Problem(
                f"{quote(sheet.label(layout.place[role]))} is in {_name(stated[role])}, "
                "so it is no position angle; name the columns with --columns",
                sheet.header_line,
            )
    scales = {}
    for role in roles:
        parent = stated.get(role.removesuffix("_err"), stated.get("major") if role == "minor" else None)
        if role in _ANGLES:
            scales[role] = stated.get(role, parent or 3600) / 3600
        else:
            scales[role] = stated.get(role, parent or size)
        if stated and role not in stated and scales[role] != 1 and (sizes or role in _ANGLES):
            notes.append(f"A column with no unit was read in {_name(parent or size)}, like the one that it goes with.")
    if stated.get("theta_err", 3600) <= 1:
        # Tokovinin's tables give the error across the separation, ρ·σθ, as a length.
        scales["across"] = stated["theta_err"]
        notes.append("The error of theta is in a unit of length, so it was read as rho times the error in angle.")
    return scales, _name(size)


def stated_size(sheet: Sheet, layout: Layout, role: str) -> float | None:
    """The arcsec in the unit that the header gives a column, if it gives one."""
    k = layout.place[role]
    texts = [_NOT_UNITS.sub("", bare_unit(text)).strip(" ,") for text in (layout.names[k].unit, sheet.units[k])]
    sizes = {text: arcsec_per(text) for text in texts if text}
    for text, size in sizes.items():
        if size is None:
            raise Problem(
                f"{quote(sheet.label(k))} is in {quote(text)}, which is not an angle on the sky; "
                f"convert it to {'degrees' if role in _ANGLES else 'arcsec or mas'}",
                sheet.header_line,
            )
    if len(set(sizes.values())) > 1:
        raise Problem(
            f"{quote(sheet.label(k))} is given two units, {' and '.join(sizes)}; remove one",
            sheet.header_line,
        )
    return next(iter(sizes.values()), None)


def _unstated(sheet: Sheet, k: int, option: str | None, default: str | None, assumed: bool, notes: list[str]) -> float:
    mentions = {
        ("mas" if match[1].lower().startswith("m") else "arcsec"): comment
        for comment in sheet.comments
        if not _OTHER_SUBJECT.search(comment)
        for match in _MENTION.finditer(comment)
    }
    unit = option
    if not unit and len(mentions) == 1:
        ((said, comment),) = mentions.items()
        if said == default or ((assumed or not default) and not _ERRORS.search(comment)):
            unit = said
            notes.append(f"Lengths were read in {unit}, from the comment {quote(comment)}.")
    if not unit and not mentions:
        unit = default
    if not unit:
        doubt = f" for certain (see the comment {quote(next(iter(mentions.values())))})" if mentions else ""
        raise Problem(
            f"nothing says{doubt} whether {quote(sheet.label(k))}, with values such as "
            f"{quote(next(filter(None, sheet.column(k)), ''))}, is in arcsec or mas; "
            "give --unit arcsec or --unit mas",
            sheet.header_line,
        )
    if assumed and not option and not mentions:
        other = "mas" if unit == "arcsec" else "arcsec"
        notes.append(f"No unit is stated, so lengths were read in {unit}; --unit {other} changes that.")
    if option and default and option != default and not assumed:
        notes.append(f"Lengths were read in {option}, as --unit says, though this format's own unit is {default}.")
    for said, comment in mentions.items():
        if said != unit:
            notes.append(f"All lengths were read in {unit}, as --unit says, despite the comment {quote(comment)}.")
    return 1.0 if unit == "arcsec" else 1e-3


def _name(size: float) -> str:
    names = ("arcsec", "mas", "uas", "arcmin", "deg", "rad")
    return next((name for name in names if arcsec_per(name) == size), f"{size:g} arcsec")
