"""Tables that vary everything at once are read right or refused with their cause."""

import os
from collections import Counter

import numpy as np
from conftest import cases
from made_up_tables import make
from reading import load

from jaxorbit._errors import InputError


def outcome(folder, seed):
    made = make(seed)
    try:
        data = load(folder, made.text, **made.options)
    except InputError as error:
        # The cause is a name that is not known, or one whose column splits the rows. No row is ever at fault.
        message = str(error)
        named = any(f"'{name}" in message for name in made.causes)
        return "refused" if named and not any(word in message for word in ("row;", "correct it")) else message
    right = (
        len(data) == len(made.epoch)
        and np.allclose(data.epoch, made.epoch, rtol=0, atol=1e-7)
        and np.allclose(data.north + 1j * data.east, made.place, rtol=1e-7, atol=0)
        and np.allclose(data.cov, made.cov, rtol=1e-6, atol=1e-14, equal_nan=True)
    )
    return "misread" if not right else data.source.doubts[0] if data.source.doubts else "read"


def test_none_is_misread(tmp_path):
    first = int(os.environ.get("JAXORBIT_SEED", "0"))
    outcomes = {seed: outcome(tmp_path, seed) for seed in range(first, first + cases(500))}
    assert {seed: what for seed, what in outcomes.items() if what not in ("read", "refused")} == {}
    counts = Counter(outcomes.values())
    print(counts)
    # About two in five hold a word that no reader could know, such as "bearing", "when" or "Stern".
    assert counts["read"] > 0.55 * len(outcomes)
