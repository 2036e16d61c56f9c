"""The one exception that bad input raises, and the one for a fault of our own."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

LARGEST = 1.001e50  # with room for the rounding of an enclosure
VANISHING = 1e-250
"""A formula this small has underflowed, as the far tail of a peak does. Beside a datum of a size
that `check_magnitude` allows, it is far below the rounding errors that each bound counts."""

_OTHER_NAMES = {  # what other programs call our options
    "cell_size": "spacing voxel_size pixel_size resolution dx",
    "dimensions": "shape dims size",
    "direction": "axis",
    "jobs": "n_jobs workers processes threads cores",
    "keyword": "key variable var dataset name field",
    "max_time": "timeout",
    "phases": "labels values conductivities",
    "tolerance": "tol rtol",
}


class ProblemError(ValueError):
    """Bad input. The message names the file, the key and the cause.

    >>> import msfem
    >>> try:
    ...     msfem.upscale([[1.0, 4.0]], tolerance=-1)
    ... except msfem.ProblemError as error:
    ...     print(error)
    tolerance: must be positive, not -1
    """


class InadmissiblePair(RuntimeError):
    """An engine has made a pair on which no bound may rest."""


def check_magnitude(label: str, size: float) -> None:
    """Refuse numbers whose squares and products could underflow: a bound would then read zero."""
    if size and not 1 / LARGEST <= size <= LARGEST:
        raise ProblemError(
            f"{label}: a size of {size:.1g} is outside 1e-50 to 1e50; change the units"
        )


def lost_to_rounding(place: str) -> str:
    """Return the cause for refusing a formula whose value doubles cannot hold."""
    return (
        f"underflow or rounding in a part of the formula leaves its value unknown near {place}; "
        "write it in another way, or change the units"
    )


def make_directory(label: str, directory: Path) -> None:
    """Make the directory if need be, or raise a `ProblemError` that starts with the label."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if directory.is_file() else error.strerror
        raise ProblemError(f"{label}: not a usable directory: {cause}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return advice on an unknown word: the nearest known one, or else a list of all of them."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean '{by_lower_case[nearest[0]]}'?"
    return "expected one of " + ", ".join(by_lower_case.values())


def option_suggestion(name: str, known: Iterable[str]) -> str:
    """Return advice on an unknown option, which may be another program's name for one of ours."""
    known = list(known)
    meant = (own for own in known if name.lower() in _OTHER_NAMES.get(own, "").split())
    return suggestion(next(meant, name), known)
