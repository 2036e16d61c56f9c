"""The options of the adaptive loop. docs/method.md explains each, and which are the paper's."""

from dataclasses import dataclass
from typing import Literal

from msfem.paper.bounds.patch_pairs import Equilibration
from msfem.paper.online.discretisation import Formulation


@dataclass(frozen=True)
class Method:
    """How the loop solves, estimates, marks and refines."""

    order: int = 1
    formulation: Formulation = "galerkin"
    max_layers: int = 2
    """The thickest oversampling, in units of ε. Zero is conforming MsFEM."""
    equilibration: Equilibration = "edges"
    estimate: Literal["sharp", "cauchy_schwarz", "dwr"] = "sharp"
    """What a goal's loop stops on. `dwr` is no bound."""
    marking: Literal["error", "density"] = "error"
    marking_fraction: float = 0.5
    """The paper's γ_r."""
    sizes: Literal["a_priori", "one_step"] = "a_priori"
    """Whether a marked cell is refined as far as the a priori rates ask, or once."""


@dataclass(frozen=True)
class Caps:
    """The limits at which a loop stops short of its tolerance."""

    max_steps: int = 60
    max_coarse_dofs: int = 100_000
