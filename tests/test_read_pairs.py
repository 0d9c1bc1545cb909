"""Columns that split the rows into several systems, and columns that only seem to."""

import numpy as np
import pytest
from conftest import cases
from reading import EPOCH, OTHER, RHO, THETA, assert_usual, degrees, load, random_orbit, suggested, table, two_pairs

from jaxorbit import InputError
from jaxorbit._readers.positions.tracks import are_separate


@pytest.mark.parametrize(
    "name",
    ["Identifier", "Targets", "ObjID", "star_id", "Designation", "SystemName", "source_id", "AName", "subsystem", "HR"],
)
def test_names_of_pairs_as_people_vary_them(tmp_path, name):
    data = load(tmp_path, two_pairs(f"{name},epoch,theta,rho", "one", "two"))
    assert_usual(data)
    assert (data.source.pair, len(data.source.skipped)) == ("one", 6)


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [("ID", 7, 3), ("Stern", "x1", "x2"), ("notes", "inner", "outer"), ("RAdeg", 10.25, 77.5), ("plx", 20.5, 31.5)],
)
def test_any_column_that_splits_the_rows_stops_the_read(tmp_path, name, first, second):
    content = two_pairs(f"{name},epoch,theta,rho", first, second)
    with pytest.raises(InputError, match=f"'{name}' split the rows.*none was taken") as refusal:
        load(tmp_path, content)
    assert_usual(load(tmp_path, content, **suggested(str(refusal.value), "pair")))
    np.testing.assert_allclose(load(tmp_path, content, pair=second).east, OTHER[:6].imag)


def test_a_name_for_something_else_does_not_hide_two_pairs(tmp_path):
    for name in ("run", "telescope"):
        with pytest.raises(InputError, match=f"'{name}' split the rows"):
            load(tmp_path, two_pairs(f"{name},epoch,theta,rho", "one", "two"))


def test_a_skipped_column_still_stops_the_read(tmp_path):
    with pytest.raises(InputError, match="'column 1' split the rows"):
        load(tmp_path, two_pairs("", "p", "q"), columns="-,epoch,theta,rho")


def test_designations_are_known_by_their_form(tmp_path):
    with pytest.raises(InputError, match="3 pairs"):
        load(tmp_path, table("which,epoch,theta,rho", ["HIP 1", "HIP 2", "HD 3"], EPOCH[:3], THETA[:3], RHO[:3]))


@pytest.mark.parametrize("heading", ["# {}", "{}", "{},,"])
def test_headings_over_blocks_of_rows(tmp_path, heading):
    content = table("epoch,theta,rho\n" + heading.format("Inner pair"), EPOCH, THETA, RHO)
    content += table(heading.format("Outer pair"), EPOCH[:6], degrees(OTHER[:6]), abs(OTHER[:6]))
    with pytest.raises(InputError, match="the headings split"):
        load(tmp_path, content)
    assert_usual(load(tmp_path, content, pair="inner"))


def test_several_columns_combine(tmp_path):
    content = table("star,part,epoch,theta,rho", "S 1", "p", EPOCH, THETA, RHO)
    content += table("", "S 1", "q", EPOCH, degrees(OTHER), abs(OTHER)) + table("", "S 2", "p", EPOCH, THETA, 3 * RHO)
    with pytest.raises(InputError, match="'S 1 p', 'S 1 q', 'S 2 p'"):
        load(tmp_path, content)
    assert_usual(load(tmp_path, content, pair="S 1 p"))


def test_a_name_written_once_serves_its_block(tmp_path):
    content = "WDS,comp,epoch,theta,rho\nW1,AB,2001,1,1\n,AC,2001,9,5\n,AB,2002,2,1\nW2,AB,2001,3,2\n,AC,2001,4,7\n"
    data = load(tmp_path, content)
    assert (data.source.pair, data.line.tolist()) == ("W1 AB", [2, 4])


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Observer name", ["AB", "BC"] * 5),
        ("Instruments", ["a"] * 5 + ["b"] * 5),
        ("Filter ID", ["H", "K"] * 5),
        ("PSF star", ["HD 1", "HD 2"] * 5),
        ("Source", ["Smith", "Jones"] * 5),
        ("hr", np.arange(10)),
        ("fname", ["a.fits"] * 5 + ["b.fits"] * 5),
        ("night", np.arange(10) // 2),
        ("ID", np.arange(10)),
        ("Identifier", [f"m{k}" for k in range(10)]),
        ("obs_name", [f"m{k}" for k in range(10)]),
    ],
)
def test_other_labels_leave_a_pair_whole(tmp_path, name, labels):
    assert_usual(load(tmp_path, table(f"{name},epoch,theta,rho", labels, EPOCH, THETA, RHO)))


def test_every_message_says_which_pair_was_taken(tmp_path):
    content = two_pairs("star,Date,PA,Sep", "one", "two")
    for text, options in [(content, {}), (content.replace("2004.25", "20o4", 1), {"unit": "arcsec"})]:
        with pytest.raises(InputError, match="'one' was taken"):
            load(tmp_path, text, **options)
    source = load(tmp_path, content, unit="mas", pair="two").source
    assert len(source.notes) > 1
    assert all("'two' was taken" in note for note in source.notes)
    assert "'one' was taken" in load(tmp_path, content, unit="mas").source.doubts[0]


def measured(rng, epoch, P, a):
    noise = 10 ** rng.uniform(-3, -0.8) * a * (rng.normal(size=len(epoch)) + 1j * rng.normal(size=len(epoch)))
    return (random_orbit(rng, epoch, P, a) + noise) * rng.choice([1, -1], len(epoch), p=[0.95, 0.05])


def test_one_pair_is_seldom_split():
    """Periods from far shorter than the gaps to far longer than the span, under labels of every pattern."""
    rng, trials, split = np.random.default_rng(0), cases(1500), 0
    for _ in range(trials):
        count, kinds = rng.integers(5, 40), rng.integers(2, 6)
        epoch = np.sort(rng.uniform(2000, 2020, count))
        if rng.random() < 0.4:  # in runs of a few nights
            epoch = np.sort(rng.choice(epoch[::3], count) + rng.uniform(0, 0.01, count))
        patterns = [rng.integers(kinds, size=count), np.sort(rng.integers(kinds, size=count)), epoch.astype(int)]
        labels = patterns[rng.integers(3)]
        place = (
            measured(rng, epoch, 10 ** rng.uniform(-1, 3), 1) * (1 + 0.02 * rng.normal(size=labels.max() + 1))[labels]
        )
        if are_separate(epoch, place, labels.astype(str), [""] * count):
            split += 1
            assert not are_separate(epoch, place, labels.astype(str), [""] * count, beyond_doubt=True)
    print(f"{split} of {trials} split")
    assert split <= 0.004 * trials


@pytest.mark.parametrize(("dates", "least"), [("same", 0.9), ("interleaved", 0.85), ("apart", 0.6)])
def test_two_pairs_are_mostly_told_apart(dates, least):
    rng, trials, split = np.random.default_rng(1), cases(200), 0
    for _ in range(trials):
        first = np.sort(rng.uniform(2000, 2020, rng.integers(6, 20)))
        second = first[:: rng.integers(1, 3)] if dates == "same" else rng.uniform(2000, 2020, rng.integers(4, 20))
        second = second + 20 * (dates == "apart")
        ratio = 10 ** rng.uniform(0.2, 1)
        place = [measured(rng, first, P := rng.uniform(15, 200), 1), measured(rng, second, P * ratio**1.5, ratio)]
        labels = ["a"] * len(first) + ["b"] * len(second)
        split += are_separate(np.concatenate([first, second]), np.concatenate(place), labels, [""] * len(labels))
    print(f"{dates}: {split} of {trials} split")
    assert split >= least * trials


def test_a_column_of_names_is_no_error_whatever_it_is_called(tmp_path):
    with pytest.raises(InputError, match="'Herr' split the rows"):
        load(tmp_path, two_pairs("Herr,epoch,theta,rho", "one", "two"))


@pytest.mark.parametrize("between", ["\n", "epoch,theta,rho\n", "-----\n"])
def test_blocks_with_no_names(tmp_path, between):
    usual = table("epoch,theta,rho", EPOCH, THETA, RHO)
    content = usual + between + table("", EPOCH, degrees(OTHER), abs(OTHER))
    with pytest.raises(InputError, match="the breaks split the rows"):
        load(tmp_path, content)
    assert_usual(load(tmp_path, content, pair="block 1"))
    lines = usual.splitlines(keepends=True)
    assert_usual(load(tmp_path, "".join([*lines[:6], between, *lines[6:]])))
