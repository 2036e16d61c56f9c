"""This engine's offer. It takes every problem."""

from math import inf

from msfem.engines.solution import Offer, Solution
from msfem.engines.store import Store
from msfem.problem.insulators import may_vanish
from msfem.problem.model import Problem


def offer(problem: Problem, store: Store, last: Solution | None) -> Offer:
    """The offer for any problem. Its cost is infinite, since a plane engine is much faster.

    Where that one stalls, this is an alternative only if thin gaps or insulators may be the cause.
    """

    def start() -> Solution:
        from msfem.engines.cells.solution import CellSolution

        # Its entries are large, so this store keeps them only on disk.
        return CellSolution.first(problem, Store(problem.medium, store.directory))

    may_help = problem.line_map.has_thin_gap or may_vanish(problem.medium.xx)
    return Offer("cells", inf, start, is_alternative=may_help, starts_on_mesh=True)
