"""Guaranteed intervals for quantities of interest of −div(A∇u) = f.

The names below are the public interface. Everything in the subpackages may change.
"""

from msfem.adapt.certify import certify
from msfem.bounds.admissibility import check_admissibility
from msfem.problem.errors import ProblemError
from msfem.problem.problem_file import read_problem

__all__ = ["ProblemError", "certify", "check_admissibility", "read_problem"]
