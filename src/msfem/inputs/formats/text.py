"""Text files, their paths and their numbers, as they come from any system."""

import codecs
import re
import stat
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import MAX_BYTES, GridError, reserve

MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"])
_SPELLINGS = str.maketrans("dD−", "ee-")
_SPACE = re.compile(r"\s")
_CHUNK = 2**16
WORD_BYTES = 100
"""What a number takes while it is a Python string in a list."""


def locate(directory: Path, name: str) -> Path:
    """The file that a name means, even if Windows wrote its slashes or macOS its accents."""
    forward = name.replace("\\", "/")
    for spelling in (name, forward, *(unicodedata.normalize(f, forward) for f in ("NFC", "NFD"))):
        try:
            if (directory / spelling).exists():
                return directory / spelling
        except OSError:
            break
    return directory / name


def file_size(path: Path) -> int:
    """Return the size of a file in bytes. Anything but a regular file is refused."""
    try:
        status = path.stat()
    except ValueError:
        raise GridError("cannot be read: not a valid path") from None
    if not stat.S_ISREG(status.st_mode):
        raise GridError("cannot be read: not a regular file")
    return status.st_size


def read_bytes(path: Path) -> bytes:
    if (size := file_size(path)) > MAX_BYTES:
        raise GridError(f"a file of this type may hold at most {MAX_BYTES} bytes")
    reserve(size, f"{size} bytes")
    return path.read_bytes()


def read_text(path: Path) -> str:
    """The file's text, with newlines alone at the ends of its lines."""
    content = read_bytes(path)
    encoding = encoding_of(content)
    # One character beyond ASCII can make Python store every character in four bytes.
    is_narrow = content.isascii() or content.removeprefix(codecs.BOM_UTF8).isascii()
    reserve(len(content) * (3 if is_narrow else 12), f"{len(content)} bytes")
    try:
        text = content.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8-sig":
            raise GridError(f"broken {encoding.upper()} text; save it as UTF-8") from None
        # Code pages agree on digits and keywords, so a wrong guess can only spoil a title.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text:
        raise GridError("not text: it holds zero bytes")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def reserve_copies(text: str, copies: int, line_bytes: int = 0) -> None:
    """Reserve the memory for working copies of a text, and some more for each of its lines."""
    needed = copies * sys.getsizeof(text) + line_bytes * text.count("\n")
    reserve(needed, f"{len(text)} characters")


def encoding_of(content: bytes) -> str:
    """Return the codec that a byte order mark or a zero byte shows, or else that of UTF-8."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if content[:2].count(0) == 1:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8-sig"


def number(word: str) -> float | None:
    """The value of a word, NaN if it stands for a missing one, and None if it is other text."""
    if word.strip().lower() in MISSING:
        return np.nan
    try:
        # Python would read the label 1_2 as twelve.
        return None if "_" in word else float(word.translate(_SPELLINGS))
    except ValueError:
        return None


class NumberError(GridError):
    """A word is not a number. `position` is its index in the list of words."""

    def __init__(self, word: str, position: int) -> None:
        super().__init__(f"{word.strip()[:40]!r} is not a number")
        self.position = position


def numbers(words: Sequence[str]) -> Array:
    """Return the `number` of each word, or raise `NumberError` at the first that has none."""
    try:
        if "_" not in "".join(words):
            return np.array(words, dtype=float)
    except ValueError:
        pass
    values = [number(word) for word in words]
    if None in values:
        raise NumberError(words[values.index(None)], values.index(None))
    return np.array(values, dtype=float)


def _word_batches(text: str) -> Iterator[list[str]]:
    """The words of a text, a few at a time: a list of them all takes ten times its memory."""
    start = 0
    # Two batches overlap, and a word with its space is two characters or more.
    reserve(WORD_BYTES * min(len(text), _CHUNK), f"{len(text)} characters")
    while start < len(text):
        space = _SPACE.search(text, start + _CHUNK)
        stop = space.end() if space else len(text)
        yield text[start:stop].split()
        start = stop


def word_count(text: str) -> int:
    return len(text.split()) if len(text) < _CHUNK else sum(map(len, _word_batches(text)))


def number_stream(text: str, most: int) -> Array:
    """The numbers of a text, whatever its line breaks, but at most one more than `most`.

    As in Fortran, 3*5 is three fives, and 3* is three that are missing.
    """
    batches = [np.empty(0)]
    count = 0
    has_repeats = "*" in text
    for words in _word_batches(text):
        repeats = np.ones(len(words), int)
        if has_repeats:
            for k, word in enumerate(words):
                if "*" in word:
                    times, words[k] = repeat(word)
                    repeats[k] = min(times, most + 1)
        ends = np.minimum(np.cumsum(np.append(count, repeats)), most + 1)
        # This batch, the copy that joins all of them, and the words of the next.
        total = int(ends[-1])
        reserve(8 * (2 * total - count) + WORD_BYTES * len(words), f"{total} values")
        try:
            batches.append(np.repeat(numbers(words), np.diff(ends)))
        except NumberError as error:
            raise GridError(f"value {ends[error.position] + 1}: {error}") from None
        count = total
        if count > most:
            break
    return np.concatenate(batches)


def repeat(word: str) -> tuple[int, str]:
    """Split a word such as 3*5 into its count and its value."""
    times, _, value = word.partition("*")
    count = whole(times or "1")
    if count is None or count < 1:
        raise GridError(f"{word[:40]!r} is not a count, a star and a value")
    return count, value


def whole(word: str) -> int | None:
    """Return the whole number that a word spells, or None."""
    value = number(word)
    return int(value) if value is not None and value.is_integer() and abs(value) < 1e18 else None
