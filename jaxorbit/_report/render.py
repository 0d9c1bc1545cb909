"""Lay out sections as plain text or HTML. Every string is made harmless here."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from jaxorbit._report.plain import printable

WIDTH = 100


class Section(NamedTuple):
    title: str
    rows: Sequence[tuple[str, ...]]
    header: tuple[str, ...] = ()  # with none, each row is a label and a paragraph
    footnote: str = ""


def as_text(sections: Sequence[Section]) -> str:
    return "\n\n".join("\n".join(_lines(section)) for section in sections)


def _lines(section: Section) -> list[str]:
    table = [[printable(cell) for cell in row] for row in (section.header, *section.rows) if row]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [printable(section.title)]
    for row in table:
        if section.header:
            lines.append("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
        else:
            label = f"  {row[0]:{widths[0]}}  "
            indent = " " * len(label)
            lines += textwrap.wrap(
                row[1], WIDTH, initial_indent=label, subsequent_indent=indent, break_on_hyphens=False
            )
    return lines + [f"  {printable(section.footnote)}"] * bool(section.footnote)


def _escaped(text: str) -> str:
    # A notebook's MathJax pairs dollar signs and brackets only within one text node.
    escaped = html.escape(printable(text))
    return escaped.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _html_row(tag: str, cells: tuple[str, ...]) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{_escaped(x)}</{tag}>' for x in cells) + "</tr>"


def as_html(sections: Sequence[Section]) -> str:
    parts = ['<div class="tex2jax_ignore mathjax_ignore">']
    for title, rows, header, footnote in sections:
        parts += [f"<p><strong>{_escaped(title)}</strong></p>", '<table style="margin-left:0">']
        parts += [f"<thead>{_html_row('th', header)}</thead>"] * bool(header)
        parts += ["<tbody>", *(_html_row("td", row) for row in rows), "</tbody></table>"]
        parts += [f"<p><small>{_escaped(footnote)}</small></p>"] * bool(footnote)
    return "\n".join([*parts, "</div>"])
