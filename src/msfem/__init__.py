"""Guaranteed intervals for quantities of interest of −div(A∇u) = f.

The names below are the public interface. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msfem.adapt.certify import certify
    from msfem.adapt.upscale import upscale
    from msfem.bounds.admissibility import check_admissibility
    from msfem.limits import LimitReached
    from msfem.offline.store import OfflineStore
    from msfem.problem.errors import ProblemError
    from msfem.problem.problem_file import make_problem, read_problem
    from msfem.report.problem_figures import plot

__all__ = [
    "LimitReached", "OfflineStore", "ProblemError", "certify", "check_admissibility",
    "make_problem", "plot", "read_problem", "upscale",
]  # fmt: skip

_HOMES = {
    "LimitReached": "limits",
    "OfflineStore": "offline.store",
    "ProblemError": "problem.errors",
    "certify": "adapt.certify",
    "check_admissibility": "bounds.admissibility",
    "make_problem": "problem.problem_file",
    "plot": "report.problem_figures",
    "read_problem": "problem.problem_file",
    "upscale": "adapt.upscale",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command can set NumPy up, and loads only what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'msfem' has no attribute '{name}'")
    return getattr(import_module(f"msfem.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
