"""What the engine does besides solving."""

from collections.abc import Callable, Sequence

from msfem.engines.cells import stages
from msfem.engines.cells.flux import two_point_energy
from msfem.engines.cells.grids import EXTRA, first_layout
from msfem.engines.cells.solution import CellSolution
from msfem.engines.store import Store
from msfem.problem.statement import Statement
from msfem.proof.cells.loads import on_solids
from msfem.proof.cells.model import Model
from msfem.proof.cells.tiles import Block
from msfem.spaces.layout import Layout


def check(statement: Statement) -> None:
    """Raise `ProblemError` if it is ill-posed."""
    layout = first_layout(statement)
    Model(
        layout,
        statement.dimension * (1 + (layout.count < 10**5),),
        2 * EXTRA if layout.count < 10**4 else EXTRA,
    )
    for case in statement.cases[1:]:
        on_solids(layout, case)


def solve_shard(
    statement: Statement, store: Store, share: Callable[[Sequence[Block]], Sequence[Block]]
) -> None:
    """Store the first pairs and, if tiles come next, the work on a share of those."""
    first = CellSolution.first(statement, store)
    excess = max(statement.excess(i.size, i.half_width) for i in first.intervals)
    if excess > 1 and (plan := first.plan(excess)):
        stages.corrected(first.pairs, share(first.blocks), *plan, store)


def two_point_conductivity(statement: Statement, goal: str) -> float:
    """What the usual finite volumes give for an entry on a tensor's diagonal. It is no bound."""
    model, quantity = (
        Model(Layout(statement, statement.lines()), statement.dimension * (1,), 0),
        statement.goals[goal],
    )
    return (
        -quantity.factor * two_point_energy(model, quantity.primal) if model.layout.count else 0.0
    )
