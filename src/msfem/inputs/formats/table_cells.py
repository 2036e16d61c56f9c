"""Split a text table into cells: its delimiter, its decimal mark, and the titles above it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.decimal_marks import DecimalMarks
from msfem.inputs.formats.errors import MAX_CELLS, GridError, reserve, reserve_cells
from msfem.inputs.formats.text import WORD_BYTES, NumberError, number, numbers, reserve_copies

MAX_SIDE = 2**20
MAX_TITLES = 100
_LINE_BYTES = 250  # for its number, its first cell, and the objects that hold them
# A spreadsheet's #N/A or #DIV/0! starts a row of data, not a comment.
_COMMENT = re.compile(r"\s*#(?!N/A|NV|[A-Z/0]+[!?]|#+[,;\t]|#{2,}\s+[-\d])")
_EMPTY = re.compile(r'[\s,;"]*')
_LETTER = re.compile(r"[^\W\deEdD_]|^[eEdD]")
_DAMAGED_NUMBER = re.compile(r"[-+<>.]?\d|#")
_THOUSANDS = re.compile(r"\d[\s.,'’]\d{3}(?:[.,]\d|$)")

Line = tuple[int, str]
"""A line's number in the file, and its text."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's numbers, with what is needed to tell its labels from its cells."""

    values: Array
    """Everything below the titles, labels included, with NaN for words in the first column."""
    lines: list[int]
    """The line of the file that each row is on."""
    header: list[str]
    """The row of names just above the values, if there is one."""
    first_row: list[str]
    first_column: list[str]
    decimals: int
    """How many cells past the first row and column are written with a decimal mark."""
    had_blanks: bool
    """Whether rows or columns of empty cells were left out."""

    @staticmethod
    def is_word(cell: str) -> bool:
        return number(cell.replace(",", ".")) is None


def read_sheet(text: str) -> Sheet:
    """Parse a table. Its last line sets the delimiter and the width, since it is no title."""
    lines, had_blanks = _lines(text)
    # A lone cell on the last line may be a row that is cut short.
    is_lone = len(lines) > 1 and not re.search(r"[,;\t]|\S +\S", lines[-1][1])
    delimiter = _delimiter(lines[-2 if is_lone else -1][1])
    last = _cells(lines[-1], delimiter)
    width = len(last)
    if (len(lines) - MAX_TITLES) * (width - 2) > MAX_CELLS:  # a margin for titles and labels
        raise GridError(f"{len(lines)} rows of {width} cells are over the limit of {MAX_CELLS}")
    header, lines = _split_header(lines, last, delimiter)
    for line in lines:
        if _is_unclosed(line, delimiter):
            raise GridError(f"line {line[0]} has a quotation mark that is not closed")
    kept = _filled_columns([line for _, line in lines], header, delimiter, width)
    reserve_cells((width, len(lines)), besides=_LINE_BYTES * len(lines) + 4 * WORD_BYTES * width)
    values = np.empty((len(lines), len(last[kept])))
    marks = DecimalMarks(delimiter)
    first_row, first_column = [], []
    decimals = 0
    for row, (line_number, cells) in enumerate(_rows(lines, delimiter, width)):
        cells = cells[kept]
        first_column.append(cells[0].strip())
        if Sheet.is_word(cells[0]):
            cells[0] = ""
        joined = "\n".join(cells)  # one string is searched much faster than its cells
        marks.see(line_number, joined)
        if "," in joined:
            cells = joined.replace(",", ".").split("\n")
        try:
            values[row] = numbers(cells)
        except NumberError as error:
            word = joined.split("\n")[error.position].strip()[:40]
            column = error.position + (kept.start or 0) + 1
            advice = "; remove the thousands separators" if _THOUSANDS.search(word) else ""
            place = f"line {line_number}, column {column}"
            raise GridError(f"{place}: {word!r} is not a number{advice}") from None
        if row == 0:
            first_row = [cell.strip() for cell in cells]
        else:
            rest = joined[len(cells[0]) :]
            decimals += rest.count(".") + rest.count(",")
    marks.check()
    had_blanks |= values.shape[1] < width
    line_numbers = [line_number for line_number, _ in lines]
    return Sheet(values, line_numbers, header[kept], first_row, first_column, decimals, had_blanks)


def _split_header(
    lines: list[Line], last: list[str], delimiter: str
) -> tuple[list[str], list[Line]]:
    """Return the names of the columns, if there are any, and the lines below all titles."""
    header: list[str] = []
    for _ in range(MAX_TITLES):
        cells = _cells(lines[0], delimiter)
        if not _is_title(cells, last):
            break
        header = cells
        lines = lines[1:]
        if not lines:
            raise GridError("there are no rows of numbers")
    if len(header) == len(last) - 1 > 1 and last[0].strip().isdigit() and not delimiter:
        header = ["", *header]  # as R writes it
    if len(header) != len(last) or sum(map(bool, header)) < min(sum(map(bool, last)) - 1, 3):
        header = []  # a title, which spreadsheets pad with empty cells
    return header, lines


def _lines(text: str) -> tuple[list[Line], bool]:
    """The lines that hold anything, and whether any other held empty cells."""
    if text.count("\n") > MAX_SIDE:
        raise GridError(f"there are more lines than the limit of {MAX_SIDE}")
    reserve_copies(text, 1, _LINE_BYTES)
    lines = []
    had_blanks = False
    for line_number, line in enumerate(text.split("\n"), start=1):
        if _EMPTY.fullmatch(line):
            had_blanks |= bool(line.strip(" "))
        elif not _COMMENT.match(line):
            lines.append((line_number, line))
    if not lines:
        raise GridError("there are no rows of numbers")
    # A few lines are kept as words at a time. A word and its delimiter are two characters or more.
    longest = max(len(line) for _, line in lines)
    reserve(4 * WORD_BYTES * min(longest // 2, MAX_SIDE), f"lines of {longest} characters")
    return lines, had_blanks


def _delimiter(line: str) -> str:
    """The delimiter of a row of data, or "" for runs of spaces."""
    line = re.sub(r'"[^"]*"', "0", line[:10_000])
    words = line.split()
    if ";" in line:
        return ";"
    if any(word.startswith(",") or word.endswith(",") for word in words[:-1]):
        return ","
    if "\t" in line.strip() or ("\t" in line and "," not in line):
        return "\t"
    # 1,5 2,5 has decimal commas; row 1,5,2 has a label.
    spaced = len(words) > 1 and not any(map(Sheet.is_word, words[1:-1] or words[1:]))
    return "," if "," in line and not spaced else ""


def _cells(line: Line, delimiter: str) -> list[str]:
    """Split a line at the delimiter, heeding quotation marks."""
    count, text = line
    if '"' not in text:
        cells = text.split(delimiter or None, MAX_SIDE)
    elif text.count(delimiter or " ") > MAX_SIDE:
        cells = [""] * (MAX_SIDE + 1)
    else:
        try:
            source = [text if delimiter else text.strip()]
            cells = next(csv.reader(source, delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error as error:
            raise GridError(f"line {count}: {error}") from None
    if len(cells) > MAX_SIDE:
        raise GridError(f"line {count} has more cells than the limit of {MAX_SIDE}")
    return cells


def _is_unclosed(line: Line, delimiter: str) -> bool:
    """Whether a line leaves a quotation open."""
    count, text = line
    marks = text.count('"')
    if marks == 0:
        return False
    if marks % 2:
        return True
    # A mark inside a cell opens nothing, so an even count does not settle it. An open quotation
    # would swallow one more cell.
    return _cells((count, f"{text}{delimiter or ' '}."), delimiter)[-1] != "."


def _is_title(cells: list[str], last: list[str]) -> bool:
    """Whether a line above the data is prose or names, and not a row with a slip in it."""
    filled = [cell.strip() for cell in cells[:1000] if cell.strip()]
    words = [cell for cell in filled if Sheet.is_word(cell)]
    if not words or not any(_LETTER.search(word) for word in words):
        return False
    if len(cells) != len(last):
        short_row = len(words) == 1 and Sheet.is_word(last[0]) and len(filled) > 1
        return not short_row and (words[0] == filled[0] or 2 * len(words) >= len(filled))
    names = [
        word
        for word in words
        if not _DAMAGED_NUMBER.match(word) or len(filled) < len(last[:1000]) / 2
    ]
    padded = len(filled) <= 2 < len(last) - 1 and not Sheet.is_word(last[0])
    return 2 * len(names) > len(filled) or (padded and names[:1] == filled[:1])


def _filled_columns(lines: list[str], header: list[str], delimiter: str, width: int) -> slice:
    """Return the columns to keep: all but those at either side that are empty throughout."""
    if not delimiter:
        return slice(None)
    if header:
        lines = [*lines, delimiter.join(header)]
    padding = delimiter + " "
    before = min(s.count(delimiter, 0, len(s) - len(s.lstrip(padding))) for s in lines)
    after = min(s.count(delimiter, len(s.rstrip(padding))) for s in lines)
    return slice(before, width - after)


def _rows(lines: list[Line], delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and its cells, of which there must be `width`."""
    for line in lines:
        cells = _cells(line, delimiter)
        if line is lines[0] and not delimiter and cells == [str(k) for k in range(width - 1)]:
            cells = ["index", *cells]  # pandas leaves the corner blank
        if len(cells) != width:
            raise GridError(
                f"line {line[0]} has {len(cells)} cells, but line {lines[-1][0]} has {width}"
            )
        yield line[0], cells
