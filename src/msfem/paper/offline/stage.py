"""Fill stores ahead of the online solves, a shard of the patches at a time, and gather them."""

import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from msfem.engines.store import Store
from msfem.files import atomic
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.offline.patch import Patch

T = TypeVar("T")


class Shard(NamedTuple):
    """One of `total` jobs that share some work, numbered from zero."""

    number: int = 0
    total: int = 1

    def of(self, items: Sequence[T]) -> Sequence[T]:
        """This shard's share of the items."""
        return items[self.number :: self.total]


def fill_store(
    hierarchy: GridHierarchy,
    store: Store,
    layers: Sequence[int],
    shard: Shard,
    elementary: bool = False,
) -> int:
    """Compute what the store lacks, and return how many entries that was.

    Every patch gets its Gram matrices on each level. It is solved on level 0, and on level k + 1
    with up to `layers[k]` layers around it. On request it gets the `elementary` solutions of the
    flux too.
    """
    before = store.computed
    for level, most_layers in enumerate([0, *layers[: hierarchy.top]]):
        for index in shard.of(range(hierarchy.patches)):
            patch = Patch(hierarchy, store, index, level)
            for count in range(most_layers + 1):
                patch.harmonic(count)
            # Reading these properties computes and stores them.
            _ = patch.forms
            if level < hierarchy.top:  # only they can be refined
                _ = patch.coordinate_errors
            if patch.grid.degree == 1:
                _ = patch.stream_gram
            if elementary:
                _ = patch.stream_solutions
    return store.computed - before


def gather(shards: Iterable[str | Path], directory: Path) -> None:
    """Merge the shards' stores into one. An entry is named by its key, so they merge by name."""
    directory.mkdir(parents=True, exist_ok=True)
    for shard in shards:
        for entry in Path(shard).glob("*.npz"):
            _link_or_copy(entry, directory / entry.name)


def _link_or_copy(entry: Path, target: Path) -> None:
    try:
        os.link(entry, target)
    except FileExistsError:  # another shard had the same entry
        pass
    except OSError:  # the file system has no hard links
        with entry.open("rb") as source, atomic(target) as copy:
            shutil.copyfileobj(source, copy)
