"""Tell glibc, if it is there, when to keep freed pages. That spares faulting them in anew."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# The parameters of `mallopt`, from glibc's malloc.h, and the default of `_M_MMAP_MAX`.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -3, -4, -8
_MAPPINGS = 65536
_KEPT_BYTES, _KEPT_FOR_REUSE = 2**26, 2**30

_is_ours = False


def _call(name: str, *arguments: Any) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def take_over() -> None:
    """Keep the pages of NumPy's temporary arrays. Only the command does so: a library must not."""
    global _is_ours
    _is_ours = True
    _call("mallopt", _M_TRIM_THRESHOLD, _KEPT_BYTES)
    _call("mallopt", _M_MMAP_THRESHOLD, _KEPT_BYTES // 2)
    _call("mallopt", _M_ARENA_MAX, 1)  # or else each thread would map a heap of its own


@contextmanager
def reusing() -> Iterator[None]:
    """After `take_over`, keep all that is freed within this block for the next allocation."""
    if not _is_ours:
        yield
        return
    _call("mallopt", _M_TRIM_THRESHOLD, _KEPT_FOR_REUSE)
    _call("mallopt", _M_MMAP_MAX, 0)
    try:
        yield
    finally:
        _call("mallopt", _M_TRIM_THRESHOLD, _KEPT_BYTES)
        _call("mallopt", _M_MMAP_MAX, _MAPPINGS)
        trim()


def trim() -> None:
    """Hand back to the system the freed pages that glibc keeps."""
    _call("malloc_trim", 0)
