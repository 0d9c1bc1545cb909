"""Any text as ASCII that pdflatex prints with no package."""

import unicodedata

from jaxorbit._report.plain import printable

_TEXT = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\, these two would be taken for its options
    "*": "{*}",
    **{"‐": "-", "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "⁄": "/", "ο": "o"},
    **{c: rf"\{name}{{}}" for c, name in zip("ßæÆœŒøØłŁı", ("ss", "ae", "AE", "oe", "OE", *"oOlLi"), strict=True)},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),  # the Greek capitals that have no command
}
_MATH = {
    **{"ϖ": r"\varpi", "ϑ": r"\vartheta", "ϱ": r"\varrho", "ς": r"\varsigma", "ϕ": r"\phi", "ϵ": r"\epsilon"},
    **{"☉": r"\odot", "⊙": r"\odot", "⊕": r"\oplus", "♁": r"\oplus", "★": r"\star", "⋆": r"\star", "ℓ": r"\ell"},
    **{"°": r"{}^\circ", "′": "{}'", "″": "{}''", "‴": "{}'''", "†": r"\dagger", "∗": r"\ast"},
    **{"−": "-", "±": r"\pm", "∓": r"\mp", "×": r"\times", "÷": r"\div", "·": r"\cdot", "⋅": r"\cdot"},
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "≃": r"\simeq", "∼": r"\sim", "≡": r"\equiv"},
    **{"∝": r"\propto", "∞": r"\infty", "√": r"\surd", "∂": r"\partial", "∆": r"\Delta", "∑": r"\Sigma"},
    **{"⊥": r"\perp", "∥": r"\parallel", "⟨": r"\langle", "⟩": r"\rangle", "→": r"\rightarrow", "←": r"\leftarrow"},
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


def escaped(text: str) -> str:
    """Text that LaTeX prints and does not obey. A character that its fonts lack is shown as [U+XXXX]."""
    pieces: list[str] = []
    for character in printable(text):
        if character in _ACCENTS and pieces:
            pieces[-1] = rf"\{_ACCENTS[character]}{{{pieces[-1]}}}"
        else:
            pieces.append(_character(character))
    return "".join(pieces)


def _character(c: str) -> str:
    if c in _TEXT or c.isascii():
        return _TEXT.get(c, c)
    if c in _MATH or c in _GREEK:
        return rf"\ensuremath{{{_MATH.get(c) or _greek(c)}}}"
    parts = unicodedata.normalize("NFKD", c)  # é is e and an accent, and ² a raised 2
    if parts == c:
        return f"{{[}}U+{ord(c):04X}]"
    if script := _SCRIPTS.get(unicodedata.decomposition(c).partition(" ")[0]):
        return rf"\ensuremath{{{{}}{script}{{\textrm{{{escaped(parts)}}}}}}}"
    return escaped(parts)


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return "\\" + (name.capitalize() if letter.isupper() else name)
