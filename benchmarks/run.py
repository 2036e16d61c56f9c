"""Run msfem, the peer and the baseline side by side, and write docs/performance.md.

It needs the `benchmark` extra, and MSFEM_DATA: the directory of the public data.
"""

import sys
import tempfile
from pathlib import Path

import page
from cases import APERIODIC, DEFECT, OTHERS, SMALL, START_UP, Case
from description import describe
from images import image_parts
from measure import alternated, measured, use_two_cores
from page import Row

from msfem import ProblemError
from msfem.api.problems import read_for_the_paper

HERE = Path(__file__).parent
_PEER_SLACK = 1.01  # its meshes were chosen at the very edge of the tolerance


def ours(path: Path, *options: str) -> list[str]:
    return [sys.executable, "-m", "msfem", "certify", str(path), "--json", *options]


def compared(case: Case, directory: Path) -> Row:
    """The measurements of one case. It is an error if the solvers' intervals do not overlap."""
    path = case.written(directory)
    problem = read_for_the_paper(path)
    description = directory / "peer.npz"
    commands = [ours(path)]
    if case.peer:
        describe(problem, case.peer, description)
        commands.append([sys.executable, str(HERE / "peer.py"), str(description)])
    row = Row(*alternated(commands))
    if row.peer:
        for name, goal in row.ours.result["goals"].items():
            other = row.peer.result["goals"][name]
            if goal["lower"] > other["upper"] or other["lower"] > goal["upper"]:
                raise ArithmeticError(f"{case.label}: the intervals of {name} do not overlap")
        if case is not START_UP and row.peer.half_width > _PEER_SLACK * problem.tolerance:
            raise ArithmeticError(f"{case.label}: the peer's mesh misses the tolerance")
    if case in SMALL:
        row.baseline = measured([sys.executable, str(HERE / "baseline.py"), str(description)])
    print(case.label, *(f"{m.seconds:.2f} s" for m in (row.ours, row.peer) if m), flush=True)
    return row


def main() -> None:
    use_two_cores()
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        cases = [START_UP, *SMALL, *OTHERS, *APERIODIC, *DEFECT]
        try:
            for case in cases:
                read_for_the_paper(case.written(directory))
        except ProblemError as error:
            sys.exit(f"{error}\nSet MSFEM_DATA to the directory of the public data.")
        rows = {case: compared(case, directory) for case in cases}
        cores = alternated([ours(APERIODIC[1].written(directory), "--jobs", n) for n in "12"])
        script = [sys.executable, str(HERE / "new_source.py"), str(DEFECT[3].written(directory))]
        page.write(rows, cores, measured(script).result, image_parts(directory))


if __name__ == "__main__":
    main()
