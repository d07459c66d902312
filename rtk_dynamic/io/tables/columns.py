"""Tables of numbers as programs, people and spreadsheets save them."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.text import number

Row = tuple[int, list[str]]  # the line's number, from 1, and its cells
_SEPARATORS = ("\t", ";", "|", ",", " ")
_UNITS = {"mm", "cm", "m", "um", "s", "ms", "sec", "min", "au", "v", "mv", "uv", ""}
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_GAP = re.compile(r"[+-]?(nan|inf|infinity)|#?n/?a|null|none|#[A-Z/0]+[!?]|-+", re.IGNORECASE)  # stands for a number

# These were chosen, not tuned.
_SAMPLE_LINES = 200  # the last lines, which decide the separator
_TITLE_ROWS = 4  # a header may follow this many rows with numbers in them
_COUNTING = 0.8  # a column counts up or down if the mean sign of its steps is larger


@dataclass(frozen=True)
class Table:
    """`header` has the words of each column's heading in lower case, such as ["x", "mm"], or is empty."""

    header: list[list[str]]
    rows: list[Row]

    @property
    def width(self) -> int:
        return max(len(self.header), *(len(cells) for _, cells in self.rows))

    def texts(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: int, parse: Callable[[str], float | None] = number) -> Array:
        """One column. Errors give the line and never its text, which might name the patient."""
        texts = self.texts(column)
        values = [parse(text) for text in texts]
        if None in values:
            raise InputError(f"line {self.rows[values.index(None)][0]} has no number in column {column + 1}")
        return np.array(values)

    def check_decimal_marks(self, columns: list[int]) -> None:
        """Where points and commas both occur, 1,234 or 1.234 may be a thousand and more."""
        cells = [(line, row[c]) for line, row in self.rows for c in columns if c < len(row) and number(row[c])]
        for mark, other in (",.", ".,"):
            ambiguous = (line for line, cell in cells if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}", cell))
            if any(other in cell for _, cell in cells) and (line := next(ambiguous, None)):
                raise InputError(f"mixes decimal points and commas, so the '{mark}' in line {line} may mark thousands")


def parse_table(text: str, is_header: Callable[[list[list[str]]], bool], *, ragged: bool = False) -> Table:
    """Split a text into cells. Titles, comments and empty rows are passed over; `is_header` knows the headings.

    Unless `ragged`, a row with more cells than the header is an error, since its columns may have slipped.
    """
    lines = [(place, line) for place, line in enumerate(text.split("\n"), 1) if line.strip()]
    sample = [line for _, line in lines if not _is_comment(line)][-_SAMPLE_LINES:]
    separator = max(_SEPARATORS, key=lambda candidate: _merit([_split(line, candidate) for line in sample]))
    header: list[list[str]] = []
    rows: list[Row] = []
    header_found = False
    for place, line in lines:
        cells = _split(line, separator)
        if not cells:
            continue
        has_numbers = not _is_comment(line) and any(number(c) is not None or _GAP.fullmatch(c) for c in cells)
        if has_numbers and (header_found or rows or not _is_title(cells)):
            rows.append((place, cells))
            continue
        words = [words_of(cell) for cell in cells]
        found = [] if header_found or has_numbers or len(rows) > _TITLE_ROWS else _headings(line, separator, is_header)
        # What came before the header was a title, unless it is a whole row of numbers.
        if found and not any(len(row) >= len(found) and None not in map(number, row) for _, row in rows):
            header, rows, header_found = found, [], True
            continue
        if _is_comment(line) or (header_found and words == header):
            continue
        if header and not rows and all("".join(unit) in _UNITS for unit in words):
            header = [name + unit for name, unit in zip(header, words + [[]] * len(header), strict=False)]
        elif rows or header_found:
            rows.append((place, cells))
        else:
            header = words
    if not rows:
        raise InputError("holds no rows of numbers")
    if separator == "," and len(header) < 2 and _split_at_decimal_commas(rows):
        rows = [(place, [",".join(cells)]) for place, cells in rows]
    width = len(header) if header_found else Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for place, cells in rows:
        if not ragged and cells[0].lower().rstrip(":") in _SUMMARIES:
            raise InputError(f"line {place} sums up the other rows; delete it")
        if len(cells) > width and not ragged:
            raise InputError(f"line {place} has {len(cells)} columns, not {width}; decimal commas need ';' between")
    return Table(header if header_found or len(header) == width else [], rows)


def _is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(("#", "%", "//")) and not re.match(r"#(N/A|[A-Z/0]+[!?])", start)


def _is_title(cells: list[str]) -> bool:
    """Words with a number among them, as in "Patient 12 breathing trace"."""
    return sum(cell[:1].isalpha() and not _GAP.fullmatch(cell) for cell in cells) > len(cells) / 2


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\xa0", " ")
    try:
        cells = next(
            csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True)
        )
    except (csv.Error, StopIteration):
        return [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _merit(rows: list[list[str]]) -> tuple[int, int]:
    """The right separator gives the most numbers, in the fewest cells."""
    cells = [cell for row in rows for cell in row]
    return sum(number(cell) is not None for cell in cells), -len(cells)


def words_of(cell: str) -> list[str]:
    return re.findall(r"[^\W_]+", cell.lower().replace("µ", "u").replace("μ", "u"))


def _headings(line: str, separator: str, is_header: Callable[[list[list[str]]], bool]) -> list[list[str]]:
    """The words of a header line, which may be a comment, as NumPy and Slicer write it."""
    line = re.sub(r'^(\s*"?)[#%]+\s*(columns\s*=)?\s*', r"\1", line)
    if separator == " ":
        line = re.sub(r"\s+(?=[(\[])", "", line)  # "x (mm)" is one heading
    words = [words_of(cell) for cell in _split(line, separator)]
    return words if is_header(words) else []


def _split_at_decimal_commas(rows: list[Row]) -> bool:
    """Whether "0,25" is one number. It is two if the first ones count up or down, as times and indices do."""
    for _, cells in rows:
        if len(cells) > 2 or not re.fullmatch(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?", ",".join(cells)):
            return False
    steps = [np.sign((number(b[0]) or 0) - (number(a[0]) or 0)) for (_, a), (_, b) in pairwise(rows)]
    wanders = abs(sum(steps)) <= _COUNTING * len(steps)
    leading_zero = any(re.match(r"0\d", cells[-1]) for _, cells in rows)
    return wanders or leading_zero
