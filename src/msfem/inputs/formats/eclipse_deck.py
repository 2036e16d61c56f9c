"""Split an Eclipse deck into keywords, following INCLUDE, and read their records and numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from msfem.arrays import Array
from msfem.inputs.formats.errors import MAX_BYTES, GridError, reserve, within
from msfem.inputs.formats.text import (
    file_size,
    locate,
    number_stream,
    read_text,
    repeat,
    reserve_copies,
)

MAX_DEPTH = 20
MAX_INCLUDES = 1000
MAX_KEYWORDS = 100_000
_MAX_ITEMS = 20  # more than any record that is read here has
OPERATIONS = {
    **dict.fromkeys(("EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE"), "target a"),
    **dict.fromkeys(("EQUALREG", "ADDREG", "MULTIREG"), "target a region set"),
    "COPY": "source target",
    "COPYREG": "source target region set",
    "COPYBOX": "target",
    "OPERATE": "target i1 i2 j1 j2 k1 k2 function source a b",
    "OPERATER": "target region function source a b set",
    "MULTREGP": "region a set",
}
"""The names of the items in each operation's records. Where there are two, a box follows them."""
NEUTRAL = {"MULTFLT": (1, 1), "MULTREGT": (2, 1), "EDITNNC": (6, 1), "NNC": (6, 0)}
NEUTRAL |= {"THPRES": (2, 0)}
"""Other lists of records: an item's place, and the value at which they change nothing."""
SECTIONS = ("GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE", "END")
REPORTS = re.compile("RPT(CPL|GRIDL?|HM[DGW]|INIT|PROPS|REGS|RST|SCHED|SMRY|SOL)|OUTSOL|EQLOPTS")
"""Reports, whose data only names other keywords. RPTISOL and some others have no data or slash."""
_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|--.*""")  # two dashes in quotes start none
_KEYWORD = re.compile(r"^[ \t,]*+([A-Za-z][\w+-]*+)(?=[\s,(/]|$)", re.M)
# Simulators pass over the rest of a keyword's line. We do too, unless it is plainly the data.
_NUMBERS = r"[-+.*\d][-+.*\d \t,eEdD]*+[FT]?[ \t]*+(?:/|$)"
_OPERATION = rf"""['"]?\w++['"]?[ \t,]++(?:['"]?\w++['"]?[ \t,]*+(?:/|{_NUMBERS})|{_NUMBERS})"""
_PATH = r"""['"]|\S+[ \t]+/|[^\s.]*\.\S+[ \t]*$"""
_DATA_BESIDE = dict.fromkeys(OPERATIONS, _OPERATION) | {"INCLUDE": _PATH}
_ITEM = re.compile(r"""'([^'\n]*)'|"([^"\n]*)"|(/).*|([^\s/,]+)""")
_FILE_NAME = re.compile(r"""\s*(?:'([^'\n]+)'|"([^"\n]+)"|(\S+?)(?=/?(?:\s|$)))""")
_QUOTED = re.compile(r"^[ \t]*'(\w+) *'", re.M)
_END_SKIP = re.compile(r"^[ \t]*ENDSKIP\b|\Z", re.M | re.I)

Record = list[str | None]
"""Items, with None for each that is left to its default."""


@dataclass(frozen=True)
class Keyword:
    """One keyword in the text of a file. Its data is parsed only when it is asked for."""

    name: str
    place: str
    """The keyword's name, line and file, for messages."""
    section: str
    text: str = field(repr=False)
    start: int
    """The position in the text at which the keyword's data begins."""

    def record(self) -> Record:
        return _record(self.text, self.start)[0]

    def quoted_names(self) -> set[str]:
        """The quoted words that start the lines of its data. A report only prints them."""
        following = _KEYWORD.search(self.text, self.start)
        end = following.start() if following else len(self.text)
        is_prose = self.name.startswith(("RPT", "TITLE", "SKIP")) or REPORTS.fullmatch(self.name)
        if is_prose or "'" not in self.text[self.start : end]:
            return set()
        return {name.upper() for name in _QUOTED.findall(self.text, self.start, end)}

    def records(self) -> Iterator[tuple[Record, int]]:
        """Each record of a list that an empty one closes, and where it ends."""
        end = self.start
        while True:
            record, end = _record(self.text, end)
            if not record:
                return
            yield record, end

    def values(self, most: int) -> Array:
        """Return its numbers, at most so many, with repeats written out and NaN for defaults."""
        end = self.text.find("/", self.start)
        listed = slice(self.start, end if end >= 0 else len(self.text))
        length = listed.stop - listed.start
        reserve(2 * length * (1 if self.text.isascii() else 4), f"{length} characters")
        values = number_stream(self.text[listed].replace(",", " "), most)
        if len(values) > most:
            raise GridError(f"it has more values than the {most} that the grid has room for")
        if end < 0:
            raise GridError("its values do not end with a slash; is the file cut short?")
        return values


def _data_start(name: str, text: str, start: int) -> int:
    """Return where a keyword's data begins: on its own line, after `start`, or else on the next."""
    end = text.find("\n", start)
    end = len(text) if end < 0 else end
    is_report = REPORTS.fullmatch(name)
    pattern = r".*/[ \t]*$" if is_report else _DATA_BESIDE.get(name, _NUMBERS + "|/$")
    return start if re.match(pattern, text[start : min(end, start + 1000)].strip(" \t,")) else end


def _record(text: str, start: int) -> tuple[Record, int]:
    """Return the items up to a slash, and the end of its line. The rest of that is a comment."""
    record: Record = []
    for item in _ITEM.finditer(text, start):
        if item[3]:
            return record, item.end()
        word = item[item.lastindex or 0].strip()
        count, word = repeat(word) if item[4] and "*" in word else (1, word)
        if len(record) + count > _MAX_ITEMS:
            break
        record += [word.upper() or None] * count
    raise GridError("a slash is missing at the end of a record, or of the list of records")


@dataclass
class Deck:
    """The keywords of a file and of those that it includes. Others' data is passed over."""

    root: Path
    included: list[Path] = field(default_factory=list)
    size: int = 0
    count: int = 0
    section: str = ""
    unread: list[str] | None = None
    """Once it is a list, it gathers the included files that cannot be read, and reading goes on."""

    def keywords(self, path: Path, text: str, chain: tuple[Path, ...] = ()) -> Iterator[Keyword]:
        """Yield the keywords of a file's text. `chain` holds the files that include it."""
        chain = (*chain, path.resolve())
        reserve_copies(text, 2, line_bytes=100 if "--" in text else 0)  # pieces between comments
        text = _COMMENT.sub(lambda match: match[1] or "", text)
        start = 0
        line = 1
        counted = 0  # how far the lines of the text are counted
        while match := _KEYWORD.search(text, start):
            name = match[1].upper()
            start = _data_start(name, text, match.end())
            line += text.count("\n", counted, start)
            counted = start
            where = f" of {path.name}" if len(chain) > 1 else ""
            if name in SECTIONS:
                self.section = name
            keyword = Keyword(name, f"{name[:40]} at line {line}{where}", self.section, text, start)
            self._count()
            if name == "ENDINC":
                return
            if name == "INCLUDE":
                try:
                    with within(keyword.place):
                        target, content, start = self._include(keyword, path, chain)
                except GridError as error:
                    if self.unread is None:
                        raise
                    self.unread.append(str(error))
                else:
                    yield from self.keywords(target, content, chain)
                continue
            yield keyword
            with within(keyword.place):
                start = self._skip(keyword)

    def _count(self) -> None:
        self.count += 1
        if self.count > MAX_KEYWORDS:
            raise GridError(f"the deck has more than {MAX_KEYWORDS} keywords and records")

    def _skip(self, keyword: Keyword) -> int:
        """Where to look for the next keyword: past any data that could be taken for one."""
        name, text, start = keyword.name, keyword.text, keyword.start
        if name in OPERATIONS or name in NEUTRAL:
            for _, end in keyword.records():
                self._count()
                start = end
        elif name == "TITLE" and (title := re.compile(r".*\n?.*").match(text, start)):
            return title.end()
        elif name == "SKIP" and (skipped := _END_SKIP.search(text, start)):
            return skipped.end()
        elif REPORTS.fullmatch(name):
            return max(start, text.find("/", start))
        return start

    def _include(
        self, keyword: Keyword, parent: Path, chain: tuple[Path, ...]
    ) -> tuple[Path, str, int]:
        """Return the path and the text of an included file, and where its name ends."""
        if not (match := _FILE_NAME.match(keyword.text, keyword.start)):
            raise GridError("the name of the file is missing")
        name = match[match.lastindex or 0].strip()
        # Simulators start from the deck's directory; people also write from the including file's.
        path = locate(self.root.parent, name)
        if not path.exists() and locate(parent.parent, name).exists():
            path = locate(parent.parent, name)
        with within(path):
            self.size += file_size(path)
            if path.resolve() in chain:
                raise GridError("the file includes itself")
            if len(chain) > MAX_DEPTH or len(self.included) >= MAX_INCLUDES:
                raise GridError(f"at most {MAX_INCLUDES} files are included, {MAX_DEPTH} deep")
            if self.size > MAX_BYTES:
                raise GridError(f"the included files may hold at most {MAX_BYTES} bytes in all")
            self.included.append(path)
            return path, read_text(path), match.end()
