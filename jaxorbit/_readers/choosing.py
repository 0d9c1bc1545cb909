"""The choice of one system among those that a file holds."""

import re
import shlex
from collections.abc import Sequence

from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, listing, quote

_MOST_WORDS = 12  # of a name, in which to look for a part


def pair_key(name: str) -> str:
    return "".join(name.split()).casefold()


def matching(names: Sequence[str], wanted: str) -> list[str]:
    """The names that equal `wanted` or, if none does, that hold it as whole words."""
    key = pair_key(wanted)
    return [name for name in names if pair_key(name) == key] or [name for name in names if key in _parts(name)]


def choose_pair(counts: dict[str, int], wanted: str | None, log: Log, with_orbit: Sequence[str] = ()) -> str:
    """The pair asked for; else, of those with an orbit or failing that of all, the most measured."""
    names = list(counts)
    if wanted is not None:
        if not any(names):
            raise Problem(f"--pair {shlex.quote(wanted)} does not apply, as no column names the pairs; leave it out")
        found = matching(names, wanted)
        if len(found) != 1:
            cause = "fits several pairs" if found else "is not among the pairs with positions"
            raise Problem(f"--pair {quote(wanted)} {cause}; use one of {listing(found or names)}")
        chosen, why = found[0], ", as asked"
    else:
        favoured = [name for name in names if name in with_orbit]
        chosen = max(favoured or names, key=counts.__getitem__)
        why = f": it has {'a published orbit' if favoured else 'the most positions'}"
    if len(names) > 1:
        log.taken = chosen
        others = listing([name for name in names if name != chosen])
        log.notes.append(f"Of {len(names)} pairs, {quote(chosen)} was taken{why}. --pair picks {others}.")
    return chosen


def _parts(name: str) -> set[str]:
    """Every run of whole words, so that 'AB' and 'STF 1110' both find 'STF1110AB'."""
    words = re.split(r"\s+|(?<=[0-9])(?=[A-Za-z])", name)[:_MOST_WORDS]
    return {pair_key("".join(words[i:j])) for j in range(len(words) + 1) for i in range(j)}
