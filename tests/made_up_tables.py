"""Seeded tables in which everything varies at once. No word here comes from the readers' own lists."""

import datetime
import random
from dataclasses import dataclass, field

import numpy as np
from reading import degrees, random_orbit

WORDS = {
    "epoch": ["epoch", "date", "obs date", "date of observation", "time", "epochs", "mean epoch", "dates", "when"],
    "theta": ["PA", "position angle", "theta", "pos angle", "PAs", "measured PA", "θ", "position angles", "bearing"],
    "rho": ["sep", "separation", "rho", "ang sep", "separations", "observed sep", "ρ", "distance", "rel sep"],
    "north": ["north", "delta dec", "dec offset", "rel dec", "Δδ", "north offset", "dec offsets", "northward"],
    "east": ["east", "delta RA", "RA offset", "rel RA", "Δα", "east offset", "RA offsets", "eastward"],
    "corr": ["corr", "cor", "correlation", "correl", "correlations", "corr coeff", "pearson r"],
    "pair": ["star", "identifier", "target name", "object ID", "designation", "system", "tag", "Stern", "entry"],
}
ERRORS = ["{} err", "err {}", "{} error", "sigma {}", "{} uncertainty", "error in {}", "{} errs", "σ {}", "{} stdev"]
ERRORS += ["{} unc", "{} 1sigma", "{} errorbars", "{} fit error", "uncertainties {}"]
LENGTHS = {"mas": 1e-3, "arcsec": 1.0, "milliarcsec": 1e-3, "arcseconds": 1.0, "arcmin": 60.0}
ANGLES = {"deg": 1.0, "degrees": 1.0, "rad": 180 / np.pi, "radians": 180 / np.pi}
# What a file would call each system, and the value for an MJD.
TIMES = {
    "Julian year": lambda mjd: 2000 + (mjd - 51544.5) / 365.25,
    "Besselian year": lambda mjd: 1900 + (mjd - 15019.81352) / 365.242198781,
    "Julian year - 2000": lambda mjd: (mjd - 51544.5) / 365.25,
    "MJD": lambda mjd: mjd,
    "MJD-50000": lambda mjd: mjd - 50000,
    "JD": lambda mjd: mjd + 2400000.5,
    "JD-2400000": lambda mjd: mjd + 0.5,
    "HJD - 2450000": lambda mjd: mjd - 49999.5,
    "BJD minus 2455000": lambda mjd: mjd - 54999.5,
    "days since 2000-01-01": lambda mjd: mjd - 51544,
    "seconds since 1970-01-01": lambda mjd: (mjd - 40587) * 86400,
}
BY_OPTION = {"mjd": TIMES["MJD"], "rjd": TIMES["JD-2400000"], "excel": lambda mjd: mjd - 15018}
EXTRAS = {
    "observer": lambda r, k: r.choice(["Ann Lee", "Bo", "C. Diaz"]),
    "instrument": lambda r, k: ["NIRC2", "SPHERE"][k > 4],
    "filter": lambda r, k: r.choice("JHK"),
    "reference": lambda r, k: f"Ref{k // 3}",
    "night": lambda r, k: str(k // 2 + 1),
    "row": lambda r, k: str(k + 1),
    "ID": lambda r, k: f"m{k:03d}",
    "quality": lambda r, k: r.choice(["good", "fair", ""]),
    "campaign": lambda r, k: ["early", "late"][k > 3],
    "delta mag": lambda r, k: r.choice([f"{r.uniform(1, 2):.2f}", ""]),
    "delta mag err": lambda r, k: f"{r.uniform(0.01, 0.2):.2f}",
    "RV error": lambda r, k: f"{r.uniform(0.1, 2):.2f}",
    "sigma wavelength": lambda r, k: "20",
    "seeing": lambda r, k: f"{r.uniform(0.5, 1.2):.1f}",
    "remarks": lambda r, k: r.choice(["", "", "thin cloud"]),
}


@dataclass
class MadeUp:
    text: str = ""
    options: dict = field(default_factory=dict)
    epoch: np.ndarray = None
    place: np.ndarray = None
    cov: np.ndarray = None
    causes: list = field(default_factory=list)  # a refusal must quote one of these


def styled(words, style):
    parts = words.split()
    capitals = [part[0].upper() + part[1:] if part.isascii() else part for part in parts]
    return {
        "spaced": words,
        "snake": "_".join(parts),
        "camel": "".join(capitals),
        "together": "".join(parts).lower(),
        "upper": "_".join(parts).upper(),
        "title": " ".join(capitals),
    }[style]


def covariances(place, first, second, corr, polar):
    cov = np.array([[first**2, corr * first * second], [corr * first * second, second**2]]).transpose(2, 0, 1)
    if not polar:
        return cov
    turn = np.radians(1)
    jacobian = np.array([[-place.imag * turn, place.real / abs(place)], [place.real * turn, place.imag / abs(place)]])
    jacobian = jacobian.transpose(2, 0, 1)
    return jacobian @ cov @ jacobian.transpose(0, 2, 1)


def make(seed):
    r, rng, made = random.Random(seed), np.random.default_rng(seed), MadeUp()
    count, others = r.randint(7, 14), r.choice([0, 0, 4, 6])
    mjd = np.sort(rng.choice(np.arange(52000, 59000), count, replace=False)).astype(float)
    mjd = np.concatenate([mjd, mjd[:others] + r.choice([0, 30])])
    years = TIMES["Julian year"](mjd)
    size = r.uniform(0.1, 0.6)
    place = random_orbit(rng, years, r.uniform(15, 200), size)
    place[count:] = 4 * size * np.exp(1j * (r.uniform(0, 6) + 0.01 * years[count:]))
    polar, has_errors = r.random() < 0.6, r.random() < 0.8
    errors = rng.uniform(0.001, 0.003, (2, len(mjd)))
    errors[0] *= np.degrees(1 / abs(place)) if polar else 1
    corr = rng.uniform(-0.6, 0.6, len(mjd)) * (has_errors and r.random() < 0.3)
    made.epoch, made.place = years[:count], place[:count]
    made.cov = covariances(place, *errors, corr, polar)[:count] * (1 if has_errors else np.nan)

    columns, comments = [], []  # each column is its words, its unit and its cells
    where = r.choice(["name", "name", "row", "comment"])
    columns.append(epoch_column(r, mjd, where, comments, made))
    length, angle = r.choice(list(LENGTHS)), r.choice(list(ANGLES))
    by_option = length in ("mas", "arcsec") and r.random() < 0.2
    if by_option:
        made.options["unit"] = length
    elif where == "comment":
        comments.append(r.choice(["separations and offsets are in {}", "lengths in {}", "units: {}"]).format(length))
    if where == "comment" and polar:
        comments.append(r.choice(["PA in {}", "position angles are given in {}", "angles [{}]"]).format(angle))
    values = {"theta": degrees(place), "rho": abs(place)} if polar else {"north": place.real, "east": place.imag}
    pattern = r.choice(ERRORS)
    for (role, value), error in zip(values.items(), errors, strict=True):
        words = r.choice(WORDS[role])
        unit, factor = (angle, ANGLES[angle]) if role == "theta" else (length, LENGTHS[length])
        unit = "" if where == "comment" or (by_option and role != "theta") else unit
        columns.append((words, unit, [f"{x:.10g}" for x in value / factor]))
        if has_errors:
            columns.append((pattern.format(words), r.choice([unit, ""]), [f"{x:.10g}" for x in error / factor]))
    if corr.any():
        columns.append((r.choice(WORDS["corr"]), "", [f"{x:.10g}" for x in corr]))
    if others:
        labels = r.choice([("XYZ 1", "XYZ 2"), ("inner", "outer"), ("7", "12")])
        columns.append((r.choice(WORDS["pair"]), "", [labels[k >= count] for k in range(len(mjd))]))
    for words in r.sample(list(EXTRAS), r.randint(0, 4)):
        columns.append((words, "", [EXTRAS[words](r, k) for k in range(len(mjd))]))
    if r.random() < 0.5:
        r.shuffle(columns)
    made.text = written(r, columns, comments, where, made)
    return made


def epoch_column(r, mjd, where, comments, made):
    words, kind = r.choice(WORDS["epoch"]), r.random()
    if kind < 0.2:
        form = r.choice(["%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%Y %B %d"])
        return words, "", [(datetime.date(1858, 11, 17) + datetime.timedelta(day)).strftime(form) for day in mjd]
    if kind < 0.35:
        made.options["epoch_format"] = system = r.choice(list(BY_OPTION))
        return words, "", [f"{x:.14g}" for x in BY_OPTION[system](mjd)]
    system = r.choice(list(TIMES))
    if where == "comment":
        comments.append(r.choice(["epochs are {}", "Dates: {}", "times are given as {}"]).format(system))
    return words, "" if where == "comment" else system, [f"{x:.14g}" for x in TIMES[system](mjd)]


def written(r, columns, comments, where, made):
    mark = r.choice([",", ", ", ";", "\t", "|", " ", "aligned"])
    blank = mark in (" ", "aligned")
    style = r.choice(["snake", "camel", "together", "upper", *["spaced", "title"] * (mark != " ")])
    brackets = r.choice(["({})", "[{}]"])
    missing = r.choice(["-", "nan", "--"] + [""] * 3 * (not blank))
    decimal = "," if mark == ";" and r.random() < 0.5 else "."
    names, units, grid = [], [], []
    for words, unit, cells in columns:
        name = styled(words, style)
        made.causes.append(name)
        names.append(f"{name} {brackets.format(unit)}" if unit and where == "name" else name)
        units.append(brackets.format(unit) if unit else "-" * blank)
        cells = [cell.replace(".", decimal) if cell[-1:].isdigit() else cell or missing for cell in cells]
        grid.append([f'"{cell}"' if " " in cell and mark == " " else cell for cell in cells])
    rows = [names, *[units] * (where == "row" and any(unit.strip("-") for unit in units)), *zip(*grid, strict=True)]
    if mark == "aligned":
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        lines = ["".join(map(str.ljust, row, widths)) for row in rows]
    else:
        lines = [mark.join(row) for row in rows]
    if r.random() < 0.3 and not blank:
        lines[-3:] = [line.rstrip(mark) for line in lines[-3:]]
    if r.random() < 0.3:
        lines.insert(r.randrange(2, len(lines)), "")
    comments = ["; ".join(comments)] if comments and r.random() < 0.5 else comments
    title = r.choice([[], [], ["Measures of my pair"], ["# compiled in 2021", ""]])
    return r.choice(["\n", "\r\n"]).join([*title, *(f"# {comment}" for comment in comments), *lines, ""])
