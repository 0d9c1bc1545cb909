"""The command line, run in this process."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import jaxorbit
from jaxorbit import _api
from jaxorbit._cli import fit
from jaxorbit._cli.main import COMMANDS, main
from jaxorbit._example import example, recipe
from jaxorbit._report import plots
from jaxorbit._result import load

V1 = Path(__file__).parent / "data" / "result_v1"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return call


@pytest.fixture
def asked(monkeypatch):
    """Stand a saved result in for the fit, and keep the options that were asked for."""
    options = {}

    def fit_each(files, **given):
        options.update(given)
        return (load(V1) for _ in files)

    monkeypatch.setattr(_api, "fit_each", fit_each)
    return options


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr(plots, "picture", lambda *_: b"picture")


def objects(out):
    return [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]


def test_the_example_is_healthy_and_saves_everything(run):
    status, out, err = run("fit", "--example", "--json", "--out", "orbit")
    (found,) = objects(out)
    assert (status, err, found["warnings"]) == (0, "Saved in orbit\n", [])
    for name, truth in recipe.TRUTH._asdict().items():
        low, high = found["elements"][name]["confidence"]["2"]
        assert low < truth < high
    assert load("orbit").to_dict() == found and "mass" in found["elements"]
    assert sorted(path.name for path in Path("orbit").glob("*.png")) == [
        "corner.png",
        "orbit.png",
        "time.png",
    ]


def test_the_example_is_what_its_recipe_makes(run):
    assert run("example") == (0, recipe.simulate(), "")
    assert run("example", "mine.csv")[0] == 0 and Path("mine.csv").read_bytes() == example().read_bytes()
    assert run("example", "mine.csv")[0] == 2 and run("example", "mine.csv", "--overwrite")[0] == 0


def test_a_bad_file_does_not_stop_the_rest(run, no_drawing):
    Path("Example.csv").write_text("epoch,theta,rho\n2000,10,\x1b[2Jwide\n")
    status, out, err = run("fit", "Example.csv", "--json", example(), "absent.csv", "--out", "all")
    bad, good, absent = objects(out)
    assert status == 2 and good["n_obs"] == 16 and list(bad) == list(absent) == ["file", "error"]
    assert bad["file"] == "Example.csv" and absent["error"] in err and "\x1b" not in err
    assert os.listdir("all") == ["example-2"]


def test_every_option_reaches_the_fit(run, asked):
    status, out, _ = run(
        *"fit x --format table --columns -,epoch,theta,rho --unit mas --epoch-format MJD --pair AB".split(),  # noqa: SIM905
        *("--period", 1, 50, "--prior", "thiele-innes", "--parallax", "20,1", "--mass", "2,0.1", "--flips"),
        *("--rescale", "--estimate-errors", "--calibrate", "--simulations", 2000, "--sigmas", "1,3"),
        *("--ess", 500, "--seed", 0, "--precision", "float32", "--latex"),
    )
    assert status == 0 and out.strip() == load(V1).latex().strip()
    assert asked == dict(
        format="table", columns="-,epoch,theta,rho", unit="mas", epoch_format="mjd", pair="AB",
        period=["1", "50"], prior="thiele-innes", parallax="20,1", mass="2,0.1", flips=True, rescale=True,
        estimate_errors=True, calibrate=True, simulations=2000, sigmas="1,3", ess=500, seed=0, circular=False,
        precision="float32", progress=False, jitter=False, robust=False, most_probable=False,
    )  # fmt: skip


@pytest.mark.parametrize(
    "words, cause",
    [
        ([], "COMMAND"),
        (["orbit"], "invalid choice"),
        (["fit"], "--example"),
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", "--example", "--json", "--mass", "2"], "MSUN,ERR"),
        (["fit", "--example", "--parallax", "far"], "'far'"),
        (["fit", "--example", "--period", "9", "1"], "MIN < MAX"),
        (["fit", "--example", "--json", "--latex"], "not allowed"),
        (["fit", "--example", "--out", example() / "below"], "not a folder"),
        (["predict", V1], "--window"),
        (["predict", V1, "62653"], "--epoch-format"),
        (["predict", V1, "2030", "--sigma", "1"], "--window"),
        (["plot", "absent"], "no saved result"),
        (["plot", example()], "not a saved result"),
        (["export", V1, "."], "is a folder"),
    ],
)
def test_bad_input_gives_one_message(run, words, cause):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_and_version(run, command):
    status, out, _ = run(command, "--help")
    assert status == 0 and out.startswith(f"usage: jaxorbit {command}") and command in run("--help")[1]
    assert run("--version") == (0, f"jaxorbit {jaxorbit.__version__}\n", "")


def test_the_folder_is_checked_before_fitting(run, asked, no_drawing):
    for name in ("orbit.png", "orbit.pdf"):
        Path(name).write_text("mine")
    status, _, err = run("fit", "x", "--out", ".")
    assert status == 2 and "--overwrite" in err and not asked and Path("orbit.png").read_text() == "mine"
    status, _, err = run("fit", "x", "--out", ".", "--overwrite")
    assert status == 0 and Path("orbit.png").read_text() == "picture"
    assert "not of this fit: orbit.pdf" in err


def test_predict(run):
    status, out, _ = run("predict", V1, "--json", "2030-06-01", "2031.5", "--window", 2026, 2046)
    (found,), result = objects(out), load(V1)
    assert status == 0 and [row["date"] for row in found["predictions"]] == ["2030-06-01", "2031-07-02"]
    rho = result.predict(2031.5).rho
    assert found["predictions"][1]["rho"]["credible"]["2"] == rho.credible["2"][0].tolist()
    assert found["best_epoch"]["epoch"] == result.best_epoch(2026, 2046)
    status, out, _ = run("predict", V1, 62653, "--epoch-format", "mjd", "--window", 62653, 63000)
    assert status == 0 and "2030-06-01" in out and "bits" in out and "assumed_errors" in out


def test_plot_keeps_only_pictures_of_the_same_result(run):
    shutil.copy(V1 / "result.npz", ".")
    Path("orbit.svg").write_text("mine")
    words = ("plot", ".", "--kind", "orbit", "--format", "svg")
    assert run(*words)[0] == 0
    os.utime("orbit.svg", (0, 0))
    assert run(*words)[0] == 2 and Path("orbit.svg").read_text() == "mine"
    assert run(*words, "--overwrite")[0] == 0 and "<svg" in Path("orbit.svg").read_text()


def test_export(run):
    pytest.importorskip("h5py")
    assert run("export", V1, "orbit.hdf5")[0] == 0 and Path("orbit.hdf5").read_bytes().startswith(b"\x89HDF")


def test_a_terminal_without_greek(asked, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["fit", "x"]) == 0 and sys.stdout.errors == "strict"
    assert b"1sigma" in sys.stdout.buffer.getvalue() and b"24 +/- 0.2" in sys.stdout.buffer.getvalue()


def test_a_closed_pipe_is_quiet_and_the_fit_is_saved(run, asked, no_drawing, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert run("fit", "x", "--out", "kept") == (141, "", "Saved in kept\n")


@pytest.mark.parametrize(
    "error, status, message",
    [(KeyboardInterrupt(), 130, "interrupted"), (OSError(28, "No space left"), 2, "No space left")],
)
def test_other_endings_have_no_traceback(run, asked, monkeypatch, error, status, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(fit, "_show", fail)
    found, _, err = run("fit", "x")
    assert found == status and message in err and err.count("\n") == 1


def test_an_interrupt_that_python_ignores_comes_again(run, asked, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def show(*_):
        Interrupted()
        for _ in range(500):
            time.sleep(0.01)

    monkeypatch.setattr(fit, "_show", show)
    # A background job inherits a SIGINT that is ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("fit", "x") == (130, "", "jaxorbit: interrupted\n")
    finally:
        signal.signal(signal.SIGINT, inherited)


def test_help_and_bad_options_import_nothing_heavy():
    lines = ["--help", "--version", "orbit", "fit", "fit x --prior flat", "fit x --bad", "predict x", "example"]
    lines += ["coverage --config expt3 --processes 2", *(f"{command} --help" for command in COMMANDS)]
    code = (
        f"import sys; from jaxorbit._cli.main import main; [main(line.split()) for line in {lines}];"
        "assert not {'jax', 'numpy', 'scipy', 'tqdm', 'yaml', 'matplotlib', 'astropy', 'h5py'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
