"""A long wait shows on standard error, for those who are watching."""

import io
import sys
import time
from types import SimpleNamespace

import pytest
from conftest import ROOT

import jaxorbit
from jaxorbit import _api, _progress
from jaxorbit._cli.main import main
from jaxorbit._numerics.stages import stage


class Screen(io.StringIO):
    def isatty(self):
        return True

    def await_text(self, text):
        deadline = time.monotonic() + 60
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.01)

    def visible(self):
        line = ""
        for part in self.getvalue().split("\r"):
            line = part + line[len(part) :]
        return line.strip()


@pytest.fixture
def show(monkeypatch):
    """Makes a screen the standard error, with every wait counting as long."""

    def attach():
        monkeypatch.setattr(_progress, "PATIENCE", 0)
        monkeypatch.setattr(_progress, "_TICK", 0.001)
        monkeypatch.setattr(sys, "stderr", Screen())
        return sys.stderr

    return attach


def while_compiling(action):
    stage()(lambda x: (action(), x)[1])(1.0)


def test_the_command_line_shows_its_wait_and_wipes_it(show, monkeypatch, capsys):
    screen = show()

    def slowly(_):
        while_compiling(lambda: screen.await_text("x.csv: compiling"))
        return jaxorbit.load(ROOT / "tests/data/result_v1")

    monkeypatch.setattr(_api, "fit_each", lambda files, **_: map(slowly, files))
    assert main(["fit", "x.csv", "--json"]) == 0
    out = capsys.readouterr().out
    assert out.startswith("{") and out.count("\n") == 1 and screen.visible() == ""


@pytest.mark.parametrize("session", ["prompt", "notebook"])
def test_an_interactive_caller_sees_a_compilation(show, monkeypatch, session):
    screen = show()
    if session == "prompt":
        monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    else:
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1)))
    while_compiling(lambda: screen.await_text("compiling"))
    assert screen.visible() == ""


def test_a_script_and_a_short_wait_are_quiet(show, monkeypatch):
    screen = show()
    while_compiling(lambda: time.sleep(0.05))
    monkeypatch.setattr(_progress, "PATIENCE", 1e9)
    with _progress.waiting("short", shown=True):
        time.sleep(0.05)
    assert screen.getvalue() == ""


def test_a_bar_takes_the_place_of_the_line(show):
    screen = show()
    with _progress.waiting("fitting", shown=True):
        screen.await_text("fitting")
        with _progress.bar(True, total=7, leave=False) as counter:
            start = len(screen.getvalue())
            counter.update(3)
            screen.await_text("3/7")
            assert "fitting" not in screen.getvalue()[start:]
