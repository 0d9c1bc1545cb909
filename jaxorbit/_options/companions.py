"""The options of a star with several companions, and of its own noise."""

from typing import Any

from jaxorbit._errors import InputError
from jaxorbit._options.units import Given, numbers_of, parts_of
from jaxorbit._orbits.several.elements import LETTERS, letter_of

AUTO = "auto"
OF_THE_STAR = ("mass1", "trend")  # and each γ: what may be known that is no companion's

_FIT = "fit"
_KERNEL_UNITS = ("km/s", "yr", "yr", "")
_KERNEL_FORM = "A,L,PROT,S, such as 9m/s,20d,23d,0.5, with `fit` for any that is not known,"


def count_of(given: Any) -> int | str | None:
    text = str(given).strip().lower()
    if given is None or text == AUTO:
        return given and AUTO
    if not text.isdecimal() or not int(text):
        raise InputError(f"--companions takes a number from 1 to {len(LETTERS)}, or {AUTO}, not {given!r}")
    if int(text) > len(LETTERS):
        raise InputError(
            f"--companions takes up to {len(LETTERS)} orbits, not {text}: fit the strongest {len(LETTERS)}"
        )
    return int(text)


def whose(name: str, companions: int | str | None) -> str:
    """The full name of a known quantity. The only companion's needs no letter."""
    letter = letter_of(name)
    if letter and not companions:
        raise InputError(f"--known {name} is of one companion among several: add --companions, or write {name[2:]}")
    if letter and isinstance(companions, int) and letter not in LETTERS[:companions]:
        raise InputError(f"--known {name}: there is no {letter} among the companions {', '.join(LETTERS[:companions])}")
    if letter or not companions or name in OF_THE_STAR or name.startswith("gamma"):
        return name
    if companions != 1:
        everyone = ", or for all of them --circular" * (name == "e")
        raise InputError(f"--known {name} must say which companion's it is, as in b.{name}{everyone}")
    return f"{LETTERS[0]}.{name}"


def kernel_of(given: Any) -> list[Given | None]:
    """Its four parameters, with None for each that is to be fitted."""
    parts = parts_of(given)
    is_free = [part is None or (isinstance(part, str) and part.strip().lower() == _FIT) for part in parts]
    if is_free == [True]:
        return [None] * len(_KERNEL_UNITS)
    if len(parts) != len(_KERNEL_UNITS):
        raise InputError(f"--activity takes {_KERNEL_FORM} not {given!r}")
    found = [
        None if free else numbers_of("activity", [part], (unit,), (1,), _KERNEL_FORM)[0]
        for part, free, unit in zip(parts, is_free, _KERNEL_UNITS, strict=True)
    ]
    if any(each.value <= 0 for each in found if each):
        raise InputError(f"every number of --activity must be positive, unlike those of {given!r}")
    return found
