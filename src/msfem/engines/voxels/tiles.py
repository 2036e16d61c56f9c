"""Share the work on tiles among threads."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from msfem.limits import heap
from msfem.parallel import run_tasks
from msfem.spaces.voxels.window import Block

Result = TypeVar("Result")

VOXEL_BYTES = 900
"""The memory for each active voxel of a tile and for each case, before any correction."""


def on_tiles(
    work: Callable[[Block], Result], blocks: Sequence[Block], memory: float = 0.0, label: str = ""
) -> list[Result]:
    """The result of the work on each block. One takes so much `memory`."""
    results: dict[int, Result] = {}

    def task(number: int) -> None:
        results[number] = work(blocks[number])

    with heap.reusing():
        run_tasks(task, len(blocks), memory, label, compiled=True)
    return [results[number] for number in range(len(blocks))]
