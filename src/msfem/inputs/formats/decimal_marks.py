"""Tell decimal points and commas from marks that group thousands."""

import re

from msfem.inputs.formats.errors import GridError

_GROUPED = re.compile(r"^ *[-+]?[1-9]\d{0,2}[.,]\d{3} *$", re.M)


class DecimalMarks:
    """The points and commas of a table. It sees each row, then checks that one reading is left."""

    def __init__(self, delimiter: str) -> None:
        self.usual = "," if delimiter == ";" else "."
        self.first: dict[str, str] = {}  # where each mark first occurs, in words
        self.surely_decimal = False  # whether some mark cannot group thousands
        self.all_marked = True  # whether every cell so far is written as 1.234 or 1,234

    def see(self, line: int, cells: str) -> None:
        """Take note of a row, whose cells are joined by newlines."""
        for mark in ".,":
            if mark not in self.first and mark in cells:
                cell = next(cell for cell in cells.split("\n") if mark in cell)
                self.first[mark] = f"{cell.strip()[:40]!r} on line {line}"
        if not self.surely_decimal:
            rest = _GROUPED.sub("", cells)
            self.surely_decimal = "." in rest or "," in rest
            self.all_marked &= not rest.strip()

    def check(self) -> None:
        advice = "save it with decimal points and no thousands separators"
        if len(self.first) == 2:
            raise GridError(f"{' and '.join(self.first.values())} mix points and commas; {advice}")
        for mark, example in self.first.items():
            # Three decimals in every cell are a fixed format; thousands would leave some bare.
            if not (self.surely_decimal or mark == self.usual or (self.all_marked and mark == ".")):
                raise GridError(
                    f"in {example}, the mark may be decimal or group thousands; {advice}"
                )
