"""What a format settles when neither the file nor the user does."""

from typing import NamedTuple


class Conventions(NamedTuple):
    format: str
    unit: str | None = None
    epoch_format: str = ""
    unit_is_a_guess: bool = False
    zero_is_missing: bool = False
    unit_gives_way: bool = False  # to a comment that plainly gives another
    takes_columns: bool = True  # whether the user may rename the columns
