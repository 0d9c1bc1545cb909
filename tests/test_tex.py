"""No character in a name stops pdflatex."""

import shutil
import subprocess
import sys
import unicodedata
from dataclasses import replace

import pytest
from conftest import ROOT

import jaxorbit as jo
from jaxorbit._report.tex import escaped

CHARACTERS = [chr(k) for k in range(sys.maxunicode + 1) if unicodedata.category(chr(k)) not in ("Cn", "Co")]


@pytest.mark.parametrize(
    "name, tex",
    [
        ("ϖ", r"\ensuremath{\varpi}"),
        ("M☉", r"M\ensuremath{\odot}"),
        ("a−b (″)", r"a\ensuremath{-}b (\ensuremath{{}''})"),
        ("µas", r"\ensuremath{\mu}as"),
        ("a₁", r"a\ensuremath{{}_{\textrm{1}}}"),
        ("Å é e\u0301", r"\r{A} \'{e} \'{e}"),
        ("星", "{[}U+661F]"),
    ],
)
def test_characters_keep_their_meaning(name, tex):
    assert escaped(name) == tex


def test_every_character_becomes_ascii():
    assert escaped(" ".join(CHARACTERS)).isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_sets_every_character(tmp_path):
    result = jo.load(ROOT / "tests/data/result_v1")
    names = ("ϖ", "M☉", "a−b", "ρ (″)", "[星]", "*ω̇²", "\u0301x", "^\u0302")
    table = replace(result, elements=result.elements | dict.fromkeys(names, result.elements["P"])).latex()
    each = sorted({tex for tex in map(escaped, CHARACTERS) if "U+" not in tex})
    body = "\n\n".join([table, *each])
    (tmp_path / "all.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
    assert "Missing character" not in (tmp_path / "all.log").read_text("latin-1")
