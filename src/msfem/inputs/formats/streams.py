"""The bytes of a file, plain or compressed, as a source from which any stretch can be read."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path

from msfem import limits
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError, notice
from msfem.inputs.formats.text import file_size

Source = Callable[[int, int], bytes]
"""A function that returns so many bytes from a start on, or raises `GridError`."""
Chunks = Callable[[], Iterator[bytes]]
"""A function that yields all of some content, in parts of bounded size."""

CHUNK_BYTES = 2**16
PACKINGS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_CHECKED_BYTES = 2**24
_PADDING_BYTES = 8


def cut_short(held: int, needed: int) -> GridError:
    return GridError(f"it holds {held} of the {needed} bytes that it should; is it cut short?")


def plain(path: Path, start: int = 0, size: int = 0, is_last: bool = False) -> Source:
    """Return the source of a file's bytes from `start` on, of which there must be `size`.

    If these should be the last of the file, any more get a notice.
    """
    held = file_size(path) - start
    if start < 0 or held < size:
        raise cut_short(max(held + min(start, 0), 0), size)
    if is_last and held - size >= _PADDING_BYTES:
        notice(path, f"{held - size} bytes follow the {size} of its cells; is the header right?")

    def read(offset: int, count: int) -> bytes:
        if offset + count > held:
            raise cut_short(held, offset + count)
        with path.open("rb") as file:
            file.seek(start + offset)
            return file.read(count)

    return read


def file_chunks(path: Path, start: int = 0, size: int | None = None) -> Iterator[bytes]:
    """Yield so many bytes of a file from `start` on, or all the rest."""
    size = max(file_size(path) - start, 0) if size is None else size
    read = plain(path, start, size)
    for offset in range(0, size, CHUNK_BYTES):
        yield read(offset, min(CHUNK_BYTES, size - offset))


def inflated(packed: Iterable[bytes]) -> Iterator[bytes]:
    """Unpack a zlib stream, or any number of gzip members."""
    either_header = zlib.MAX_WBITS + 32
    stream = zlib.decompressobj(either_header)
    try:
        for data in packed:
            while data:
                if stream.eof and not data.startswith(b"\x1f"):
                    return
                stream = zlib.decompressobj(either_header) if stream.eof else stream
                yield stream.decompress(data, CHUNK_BYTES)
                data = stream.unused_data if stream.eof else stream.unconsumed_tail
        yield stream.flush()
    except zlib.error as error:
        raise GridError(f"its compressed data is damaged ({error})") from None
    if not stream.eof:
        raise GridError("its compressed data ends early; is it cut short?")


def unpacked(path: Path, packing: str | None, start: int = 0) -> Iterator[bytes]:
    """Yield a file's content from `start` on. `packing` is gzip, bz2, lzma or None."""
    if packing in (None, "gzip"):
        yield from inflated(file_chunks(path, start)) if packing else file_chunks(path, start)
        return
    with path.open("rb") as file, decoding(f"{packing} data"):
        file.seek(start)
        stream = import_module(str(packing)).open(file)
        yield from iter(partial(stream.read, CHUNK_BYTES), b"")


def packing_of(path: Path) -> str | None:
    return PACKINGS.get(path.suffix.lower())


def head_of(path: Path, size: int) -> bytes:
    """Return at most so many bytes from the start of a file, unpacked as its suffix says."""
    head = b""
    for chunk in unpacked(path, packing_of(path)):
        head += chunk[:size]
        if len(head) >= size:
            break
    return head[:size]


def content(path: Path, start: int, size: int) -> Source:
    """Return the source of a file's last `size` bytes, unpacked as its suffix says."""
    if packing := packing_of(path):
        return shifted(Stream(partial(unpacked, path, packing), start + size), start)
    return plain(path, start, size, is_last=True)


def length_of(chunks: Iterable[bytes], most: int) -> int:
    """Return the number of bytes, but stop counting once it passes `most`."""
    length = 0
    for chunk in chunks:
        limits.checkpoint()
        length += len(chunk)
        if length > most:
            break
    return length


class Stream:
    """A `Source` of content that can only be unpacked from its start. Reading in order is fast.

    If its `size` is given, the size and the checksum are checked: at once for small content, and
    otherwise when the end is read.
    """

    def __init__(self, chunks: Chunks, size: int | None = None) -> None:
        self._chunks, self._size = chunks, size
        self._rewind()
        if size is not None:
            length = length_of(chunks(), min(size + _PADDING_BYTES, _CHECKED_BYTES))
            if length <= _CHECKED_BYTES:
                self._check(length, size)

    def _rewind(self) -> None:
        self._rest, self._chunk, self._start = self._chunks(), b"", 0

    def __call__(self, start: int, count: int) -> bytes:
        if start < self._start:
            self._rewind()
        parts, stop = [], start + count
        while True:
            end = self._start + len(self._chunk)
            if end > start:
                parts.append(self._chunk[max(start - self._start, 0) : stop - self._start])
            if end >= stop:
                break
            limits.checkpoint()
            if (chunk := next(self._rest, None)) is None:
                raise cut_short(end, self._size or stop)
            self._chunk, self._start = chunk, end
        if self._size is not None and stop > self._size - _PADDING_BYTES:
            self._check(end + length_of(self._rest, 2 * _PADDING_BYTES), self._size)
            self._rewind()
        return b"".join(parts)

    @staticmethod
    def _check(length: int, size: int) -> None:
        if length < size:
            raise cut_short(length, size)
        if length >= size + _PADDING_BYTES:
            raise GridError(f"it unpacks to more than the {size} bytes that it should hold")


def shifted(source: Source, offset: int) -> Source:
    return lambda start, count: source(offset + start, count)


def joined(part: Callable[[int], Source], each: int) -> Source:
    """Return the source of parts that follow each other, with `each` bytes in all but the last."""
    opened = lru_cache(1)(part)

    def read(start: int, count: int) -> bytes:
        stretches = []
        for index in range(start // each, (start + count - 1) // each + 1):
            first, last = max(start - index * each, 0), min(start + count - index * each, each)
            stretches.append(opened(index)(first, last - first))
        return b"".join(stretches)

    return read
