"""Compile loops with Numba, once for each installation.

A *kernel* releases the GIL, so that threads can share its work. Numba keeps the machine code
beside the source or, if that is read-only, in the user's cache directory. It notices a change only
in a kernel's own file, so no kernel may call one in another file.
"""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function whose arithmetic is IEEE's, operation for operation, as a proof needs."""
    return _compiled(function)


def fast_kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered and fused. It is for solvers alone."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def inlined(function: Function) -> Function:
    """Compile a short function as a part of each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no directory can be written to
        _notice.is_cached = False
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)


class _Notice(event.Listener):
    """Tells the user, once, why the run pauses."""

    is_cached = True
    _is_given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if self._is_given or not module.startswith("msfem."):
            return
        self._is_given = True
        afterwards = "Later runs start at once"
        if not self.is_cached:
            afterwards = (
                "To keep the result, set NUMBA_CACHE_DIR to a directory that can be written"
            )
        logging.getLogger("msfem").warning(
            "compiling the engine for voxels, which takes under a minute. %s", afterwards
        )

    def on_end(self, compilation: Any) -> None:
        pass


def _load_without_blas() -> None:
    """Keep Numba from loading SciPy's linear algebra, which takes 0.3 s and 20 MB.

    Only its `np.correlate` and `np.convolve` ask for that in advance, and they work without it.
    """
    if (name := "scipy.linalg.cython_blas") not in sys.modules:
        sys.modules[name] = cast(Any, None)
        try:
            with suppress(ImportError):
                import_module("numba.np.arraymath")
        finally:
            del sys.modules[name]


_load_without_blas()
_notice = _Notice()
event.register("numba:compile", _notice)
