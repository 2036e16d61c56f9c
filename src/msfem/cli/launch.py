"""Take part in a run that `mpiexec` or `srun` has started as several processes."""

import os
from typing import TYPE_CHECKING, Any

from msfem.errors import ProblemError

if TYPE_CHECKING:
    from msfem.ranks import Ranks

# The variables in which launchers give a process its rank, and the number of ranks.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
)


def rank_and_size() -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher states them."""
    for names in _LAUNCHERS:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdigit() and size.isdigit():
            return int(rank), int(size)
    return 0, 1


def joined() -> tuple["Ranks", int]:
    """The ranks of this run, and how many of them are on this machine."""
    from msfem.ranks import ALONE, MpiRanks

    if (size := rank_and_size()[1]) == 1:
        return ALONE, 1
    mpi = _mpi(size)
    if mpi.COMM_WORLD.Get_size() != size:
        raise ProblemError(
            f"{size} ranks were started, but mpi4py does not find the others; start them with the "
            "mpiexec of the MPI library that mpi4py uses"
        )
    return MpiRanks(mpi.COMM_WORLD), mpi.COMM_WORLD.Split_type(mpi.COMM_TYPE_SHARED).Get_size()


def _mpi(size: int) -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise ProblemError(
            f"{size} ranks were started, but MPI cannot be loaded ({cause}); in the clone, run "
            "pip install '.[mpi]'"
        ) from None
    return MPI
