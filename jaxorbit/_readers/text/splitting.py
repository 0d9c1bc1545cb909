"""How the lines of a text table are cut into cells."""

import csv
import re

from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.text.cells import PLUS_MINUS, is_number
from jaxorbit._readers.time.epochs import is_epoch_text

BLANKS = " "  # as a delimiter: any run of spaces and tabs
_DELIMITERS = (";", "\t", "|", "&", ",", BLANKS)
_TRAILING_COMMENT = re.compile(r"\s#(?!N/A|[A-Z/0]{3,5}[!?])")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^",;\t]|"")(?:[^"]|"")*$')
_WORD = re.compile(r"\"[^\"]+\"(?=\s|$)|[(\[][^()\[\]]*[)\]](?=\s|$)|\S+")


def join_quoted(lines: list[str]) -> list[str]:
    """The lines, with any quoted cell that runs over a few of them gathered on the first."""
    lines = list(lines)
    for k, line in enumerate(lines):
        if line.count('"') % 2 and not line.startswith("#") and _OPEN_QUOTE.search(line):
            end = next((j for j in range(k + 1, min(k + 10, len(lines))) if '"' in lines[j]), k)
            inside = [*lines[k + 1 : end], lines[end].split('"')[0]]
            if end > k and not any(is_data(re.split(r"[,;\t]", part)) for part in inside):
                lines[k : end + 1] = [" ".join(lines[k : end + 1])] + [""] * (end - k)
    return lines


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        line = _TRAILING_COMMENT.split(line)[0]
        words = _WORD.findall(PLUS_MINUS.sub("±", " ".join(line.split())))
        return [word[1:-1].strip() if len(word) > 2 and word[0] == word[-1] == '"' else word for word in words]
    if delimiter == "&":
        line = line.replace("$", "").split("\\\\")[0]
    elif delimiter == "|" and line.strip().startswith("|") and line.strip().endswith("|"):
        line = line.strip()[1:-1]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) or [""]
    except csv.Error:
        cells = line.split(delimiter)
    if '"' in line and delimiter in cells[-1] and line.count('"') % 2:  # a ditto or arcsecond mark
        cells = line.split(delimiter)
    cells[-1] = _TRAILING_COMMENT.split(cells[-1])[0]
    return [cell.strip() for cell in cells]


def is_value(cell: str) -> bool:
    return is_number(PLUS_MINUS.split(cell)[0].lstrip("<>").rstrip("°:")) or is_epoch_text(cell)


def is_data(cells: list[str]) -> bool:
    return sum(map(is_value, cells[:100])) >= 3


def find_delimiter(lines: list[str]) -> str:
    """The delimiter under which most lines are rows and, in a tie, most names are known."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = [split(line, delimiter) for line in lines if delimiter in line or delimiter == BLANKS]
        if delimiter == "\t":  # tabs and spaces may be mixed
            rows = [cells for cells in rows if not any(_several_numbers(cell) for cell in cells)]
        elif delimiter == BLANKS:
            rows = [cells for cells in rows if sum(cell in _DELIMITERS for cell in cells) < 2]
        count = sum(map(is_data, rows))
        return count, max(map(known_names, rows[:30]), default=0)

    return max(_DELIMITERS, key=score)


def _several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_number, words))


def tabs_only_align(data: list[str], above: list[str]) -> bool:
    """Whether runs of tabs only line the columns up, rather than enclose empty cells."""
    by_blank = {len(split(line, BLANKS)) for line in data}
    by_tab = [split(line.rstrip(), "\t") for line in data]
    if len(by_blank) > 1 or any(" " in cell for cells in by_tab for cell in cells):
        return False
    headers = [names for line in above if known_names(names := split_header(line, BLANKS, 0)) >= 3]
    if headers:
        return len(headers[-1]) in by_blank
    return len({len(cells) for cells in by_tab}) > 1


def known_names(cells: list[str]) -> int:
    return sum(bool(parse_name(cell).role) for cell in cells[:100])


def split_header(line: str, delimiter: str, width: int) -> list[str]:
    """Names, which may be set off otherwise than the rows are, and may have a unit after a space."""
    names = split(line, delimiter)
    if delimiter == BLANKS or (len(names) < width and (delimiter == "\t" or len(names) == 1)):
        words: list[str] = []
        for word in split(line, BLANKS):
            if words and word[:1] in "([":
                words[-1] += f" {word}"
            else:
                words.append(word)
        choices = (words, re.split(r"\s{2,}|\t", line.strip()), split(line, ","), split(line, "|"))
        return next((c for c in choices if len(c) == width), words if delimiter == BLANKS else names)
    return names
