"""Tell a damaged file from a fault of ours, when a library that decodes the file fails."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb

from msfem.inputs.formats.errors import GridError
from msfem.limits import LimitReached

_DECODERS = re.compile(
    r"(tifffile|imagecodecs|PIL|zipfile|bz2|lzma|h5py|zarr|nibabel|nrrd|mrcfile|resfo|scipy\.io"
    r"|numpy\.lib\._?format)(\b|_)"
)
_WRONG_CALL = re.compile(r"(keyword|positional)(-only)? argument")
_TAG_VALUES = (type(None), int, float, str, bytes, tuple)


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn a decoder's failure on a file of this kind into a `GridError`. Other errors pass."""
    try:
        yield
    except (GridError, LimitReached, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the system failed; EINVAL comes from a seek to a damaged offset
        if not _is_damage(error):
            error.add_note("This is a fault of msfem or of its installation, not of the file.")
            raise
        raise GridError(f"not {kind}, or damaged ({' '.join(str(error).split())[:200]})") from None


def _is_damage(error: Exception) -> bool:
    """Whether a decoder, properly called, failed on the file's content.

    Decoders meet damage with exceptions of nearly any type, so the type alone does not say. What
    our own code raises is never damage: it checks what it takes from a file, with a `GridError`.
    """
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    # Compiled code has no module in its frames, only the path of its source.
    modules = [frame.f_globals.get("__name__", frame.f_code.co_filename) for frame in frames]
    last_of_ours = max(k for k, module in enumerate(modules) if module.startswith("msfem."))
    called = modules[last_of_ours + 1 :]
    if not any(map(_DECODERS.match, called)) or isinstance(error, ImportError | Warning):
        return False
    if any(module.startswith("zarr.core.metadata") for module in called):
        return True  # the keys of the file become the arguments of calls
    if isinstance(error, AttributeError):
        # A damaged tag has a value of the wrong type. Anything else is a changed interface.
        return error.name is not None and isinstance(error.obj, _TAG_VALUES)
    return not (isinstance(error, TypeError) and _WRONG_CALL.search(str(error)))
