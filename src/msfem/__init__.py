"""Guaranteed intervals for quantities of interest of −div(A∇u) = f.

The names below are the public interface. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msfem.api.certify import certify
    from msfem.api.problems import make_problem, read_problem
    from msfem.api.upscale import upscale
    from msfem.engines.store import OfflineStore
    from msfem.errors import ProblemError
    from msfem.limits import LimitReached
    from msfem.output.figures import plot
    from msfem.proof.admissibility import check_admissibility

__all__ = [
    "LimitReached", "OfflineStore", "ProblemError", "certify", "check_admissibility",
    "make_problem", "plot", "read_problem", "upscale",
]  # fmt: skip

_HOMES = {
    "LimitReached": "limits",
    "OfflineStore": "engines.store",
    "ProblemError": "errors",
    "certify": "api.certify",
    "check_admissibility": "proof.admissibility",
    "make_problem": "api.problems",
    "plot": "output.figures",
    "read_problem": "api.problems",
    "upscale": "api.upscale",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command can set NumPy up, and loads only what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'msfem' has no attribute '{name}'")
    return getattr(import_module(f"msfem.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
