"""Fill a store ahead of the online solves, on several cores."""

import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from msfem.offline.ladder import Ladder
from msfem.offline.patch import Patch
from msfem.offline.store import Store

_shared: list[tuple[Ladder, Store, bool]] = []


def fill_store(
    ladder: Ladder, store: Store, layers: Sequence[int], jobs: int = 1, elementary: bool = False
) -> int:
    """Compute what the store lacks, and return how many entries that was.

    Every patch is solved on rung 0, and on rung k + 1 with up to `layers[k]` layers around it.
    For the flux it gets its `elementary` solutions, or else their Gram matrix.
    """
    depths = list(enumerate([0, *layers[: ladder.top]]))[::-1]  # the longest tasks go first
    tasks = [(patch, rung, most) for rung, most in depths for patch in range(ladder.patches)]
    # Forked workers inherit the problem, which holds functions that could not be sent to them.
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(jobs, context, _start_worker, (ladder, store, elementary)) as pool:
        return sum(pool.map(_solve_patch, tasks))


def _start_worker(ladder: Ladder, store: Store, elementary: bool) -> None:
    threadpool_limits(1)
    _shared.append((ladder, store, elementary))


def _solve_patch(task: tuple[int, int, int]) -> int:
    (ladder, store, elementary), (index, rung, most_layers) = _shared[-1], task
    patch, before = Patch(ladder, store, index, rung), store.computed
    for layers in range(most_layers + 1):
        patch.harmonic(layers)
    _ = patch.stream_solutions if elementary else patch.stream_gram, patch.coordinate_errors
    return store.computed - before
