"""Keep every BLAS to one thread: the dense blocks are small, and threads only slow them down."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from threading import Lock

from threadpoolctl import ThreadpoolController

from msfem.limits.machine import cores

_VARIABLE = "OPENBLAS_NUM_THREADS"

_lock = Lock()
_callers = 0
_restoration = ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread within the block.

    The setting is the whole process's, so the last caller to leave restores it.
    """
    global _callers
    with _lock:
        if not _callers:
            _restoration.enter_context(_limited())
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _restoration.close()


@contextmanager
def _limited() -> Iterator[None]:
    """Limit the libraries that are loaded and, through the variable, those that load meanwhile.

    SciPy brings its own OpenBLAS, which reads the variable when it is loaded.
    """
    loaded = _libraries(len(sys.modules))
    usual = {each.filepath: each.num_threads for each in loaded.lib_controllers}
    variable = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = "1"
    try:
        with loaded.limit(limits=1):
            yield
    finally:
        if variable is None:
            os.environ.pop(_VARIABLE, None)
        else:
            os.environ[_VARIABLE] = variable
        for library in _libraries(len(sys.modules)).lib_controllers:
            if library.filepath not in usual and library.internal_api == "openblas":
                library.set_num_threads(min(usual.values(), default=cores()))


@lru_cache(maxsize=1)
def _libraries(module_count: int) -> ThreadpoolController:
    """Find the loaded libraries. That is slow, so it is repeated only after an import."""
    return ThreadpoolController()
