"""The plain text of a piece of LaTeX."""

import re

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"  # three levels of braces serve any cell
GROUP = re.compile(_GROUP)
_WORDS = {
    **{name: name for name in ("theta", "rho", "sigma", "alpha", "delta", "Delta", "phi", "cos")},
    **{"vartheta": "theta", "varrho": "rho", "varphi": "phi", "varpi": "parallax", "mu": "u"},
    **dict.fromkeys(("arcdeg", "degr", "deg", "degree", "circ", "textdegree"), "°"),
    **dict.fromkeys(("nodata", "ldots", "dots", "cdots", "textemdash", "textendash"), "..."),
    **dict.fromkeys(("lesssim", "leq", "le", "la", "textless"), "<"),
    **dict.fromkeys(("gtrsim", "geq", "ge", "ga", "textgreater"), ">"),
    **{"arcsec": '"', "arcmin": "'", "prime": "'", "pm": "±", "textpm": "±", "textminus": "-"},
    # These change a number, so they must stay to have it refused.
    **{"times": "×", "cdot": "×", "sim": "~", "approx": "~", "mp": "∓"},
}
_STEPS = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (rf"\\(?:tablenotemark|tablefootmark|footnote|tnote|textsuperscript|[hv]?phantom|phm|label)\s*{_GROUP}", ""),
        (rf"\\(?:[hv]space\*?|noalign|rowcolor|cellcolor|color|textcolor|cline|omit)\s*{_GROUP}", ""),
        (rf"\\(?:footnotemark|tablenotemark|addlinespace)(?:\[[^\]]*\])?|\\cmidrule(?:\([lr]*\))?{_GROUP}", ""),
        (r"\\multirow\{[^{}]*\}\{[^{}]*\}|\\rule(?:\[[^\]]*\])?\{[^{}]*\}\{[^{}]*\}", ""),
        (r"\\(?:farcs|fdg)\s*(?:\{\})?|\.(?:\\!)*(?:\^\{?\\circ\}?|\^\{\\prime\\prime\}|'')(?=[0-9])", "."),
        (r"\^\s*\{?\s*\+([0-9.]+)\}?\s*_\{?-\1\}|_\{-([0-9.]+)\}\^\{\+\2\}", r"±\1\2"),  # equal errors
        (
            r"\^\s*(?:\{\s*(?:\\(?:rm|mathrm|it)\s*)?\{?\(?[a-z*,]{1,5}\)?\}?\}|[a-z*]|\{?\\(?:d?dagger|ast|star)\}?)",
            "",
        ),
        (r"\^(?=\s*\{?\s*\\(?:circ|prime))", ""),
        (r"\\[,;:! ]|~", " "),
    )
)


def uncommented(line: str) -> str:
    return re.split(r"(?<!\\)%", line, maxsplit=1)[0]


def to_text(cell: str) -> str:
    """Without marks for notes, spacing and style. Greek letters are spelled out, and units become their signs."""
    for pattern, replacement in _STEPS:
        cell = pattern.sub(replacement, cell)
    cell = re.sub(r"\\([a-zA-Z]+)", lambda match: f"{_WORDS.get(match[1], '')} ", cell)
    cell = " ".join(re.sub(r"[${}\\]", "", cell).split()).replace("' '", "''")
    cell = re.sub(r"(?<=[(\[]) | (?=[)\]°_])|(?<=^[-+<>]) ", "", cell)
    return re.sub(r"^--(?=[0-9.])", "-", cell)
