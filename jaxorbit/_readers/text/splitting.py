"""How the lines of a text table are cut into cells."""

import csv
import re

from jaxorbit._readers.columns.kinds import role_in
from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.text.cells import PLUS_MINUS, is_formula, is_number, plain_number, value_and_error
from jaxorbit._readers.time.dates import is_epoch_text

BLANKS = " "  # as a delimiter: any run of spaces and tabs
USUAL_VALUES = 3  # in a row. Only a table of velocities with no errors has fewer: an epoch, and one more
_DELIMITERS = (";", "\t", "|", "&", ",", BLANKS)
_MOST_TITLES = 10  # lines of a file that are not rows, as far as the choice of a delimiter goes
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
        line = line.replace("$", "")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) or [""]
    except csv.Error:
        cells = line.split(delimiter)
    if '"' in line and delimiter in cells[-1] and line.count('"') % 2:  # a ditto or arcsecond mark
        cells = line.split(delimiter)
    cells[-1] = _TRAILING_COMMENT.split(cells[-1])[0]
    # Between tabs, a blank may be a delimiter that someone has mixed in.
    return [x if delimiter == "\t" and " " in x else plain_number(x) for x in map(str.strip, cells)]


def without_borders(line: str) -> str:
    return line.strip()[1:-1] if has_borders(line) else line


def has_borders(line: str) -> bool:
    return line.strip().startswith("|") and line.strip().endswith("|")


def gaps_to_tabs(line: str) -> str:
    return re.sub(r"\s{2,}", "\t", line.strip())


def gaps_delimit(data: list[str], above: list[str]) -> bool:
    """Whether only runs of blanks set the columns apart, while single blanks stand inside names or cells."""
    rows = [cells for line in data if is_data(cells := split(gaps_to_tabs(line), "\t")) or is_data(line.split())]
    widths = set(map(len, rows))
    headers = [names for line in above if known_names(names := split(gaps_to_tabs(line), "\t")) >= 2]
    fits = len(widths) == 1 and any(len(names) in widths for names in headers)
    return fits and not any(_several_numbers(cell) for cells in rows for cell in cells)


def is_value(cell: str) -> bool:
    return is_number(value_and_error(cell)[0].lstrip("<>").rstrip('°:"″')) or is_epoch_text(cell) or is_formula(cell)


def is_data(cells: list[str], fewest: int = USUAL_VALUES) -> bool:
    return sum(map(is_value, cells[:100])) >= fewest


def find_delimiter(lines: list[str], fewest: int) -> str:
    """The delimiter under which a header fits the rows; failing that, under which most lines are rows."""
    for delimiter in _DELIMITERS[:-1]:
        if _header_fits([split(line, delimiter) for line in lines if delimiter in line], len(lines), fewest):
            return delimiter

    def score(delimiter: str) -> tuple[int, int]:
        rows = [split(line, delimiter) for line in lines if delimiter in line or delimiter == BLANKS]
        if delimiter == "\t":  # tabs and spaces may be mixed
            rows = [cells for cells in rows if not any(_several_numbers(cell) for cell in cells)]
        elif delimiter == BLANKS:
            rows = [cells for cells in rows if sum(cell in _DELIMITERS for cell in cells) < 2]
        count = sum(is_data(cells, fewest) for cells in rows)
        return count, max(map(known_names, rows[:30]), default=0)

    return max(_DELIMITERS, key=score)


def _header_fits(rows: list[list[str]], line_count: int, fewest: int) -> bool:
    data = [cells for cells in rows if is_data(cells, fewest)]
    header = max((cells for cells in rows if not is_data(cells, fewest)), key=known_names, default=[])
    # Where tabs and blanks are mixed, the header may join the same two columns as the rows do.
    joined = any(len(words := name.split()) == known_names(words) > 1 and not known_names([name]) for name in header)
    fitting = sum(len(cells) == len(header) for cells in data)
    return known_names(header) >= 2 and not joined and 2 * fitting > max(len(data), line_count - _MOST_TITLES)


def _several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_number, words))


def tabs_only_align(data: list[str], above: list[str]) -> bool:
    """Whether runs of tabs only line the columns up, rather than enclose empty cells."""
    by_blank = {len(split(line, BLANKS)) for line in data}
    by_tab = [split(line.rstrip(), "\t") for line in data]
    if len(by_blank) > 1 or any(" " in cell for cells in by_tab for cell in cells):
        return False
    tabbed = [split(line.rstrip(), "\t") for line in above]
    if all(map(all, by_tab)) and any(known_names(names) >= 3 and len(names) in by_blank for names in tabbed):
        return False  # no tab is doubled, and a row of units may have empty cells
    headers = [names for line in above if known_names(names := split_header(line, BLANKS, 0)) >= 3]
    if headers:
        return len(headers[-1]) in by_blank
    return len({len(cells) for cells in by_tab}) > 1


def known_names(cells: list[str]) -> int:
    return sum(bool(role_in(cell)) for cell in cells[:100])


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
        spaced = gaps_to_tabs(line).split("\t")
        mixed = re.findall(r"[^\s,;(\[]+(?: ?[(\[][^)\]]*[)\]])?", line)  # by commas and blanks alike
        bordered = split(without_borders(line), "|")
        choices = (words, spaced, split(line, ","), bordered, _with_phrases_joined(words), mixed)
        return next((c for c in choices if len(c) == width), words if delimiter == BLANKS else names)
    return names


def _with_phrases_joined(words: list[str]) -> list[str]:
    """Neighbouring words that make one name, as 'Position Angle' and 'PA err' do."""
    names: list[str] = []
    for word in words[:100]:
        joined = role_in(f"{names[-1]} {word}") if names else ""
        # Two words that are each a whole name stay apart, and "P.A. Major" is left to spinOS's reader.
        is_part = any(parse_name(part).role in ("", "error", "angle", "epoch") for part in (*names[-1:], word))
        if joined not in ("", "angle") and is_part:
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
