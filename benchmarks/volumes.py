"""Run `msfem upscale` on volumes beside PoreSpy and TauFactor, and write docs/volumes.md.

Its argument is a Python with the `voxel-peers` extra. MSFEM_DATA is the directory of the data.
"""

import os
import sys
from pathlib import Path
from typing import NamedTuple

from images import upscaling
from measure import Measurement, alternated, combined, measured, processor, use_two_cores
from page import fill, line

DATA = Path(os.environ.get("MSFEM_DATA", ""))
_PEERS = {"porespy": "PoreSpy", "taufactor": "TauFactor"}
_SANDSTONE = "--phases 0=0,1=1 --direction z"
_RESERVOIR = "spe10_model2.npz", "--cell-size 20,10,2 --tolerance 0.05 --direction"
_ALONE = [
    ("berea_400.tif", _SANDSTONE),
    (_RESERVOIR[0], f"{_RESERVOIR[1]} x"),
    (_RESERVOIR[0], f"{_RESERVOIR[1]} y"),
    (_RESERVOIR[0], f"{_RESERVOIR[1]} z --max-time 300"),
    (
        "ggg40_100.raw",
        "--dimensions 100,100,100 --phases 87=129,182=80.4 --boundary periodic --tolerance 0.001",
    ),
]


class Scan(NamedTuple):
    """A volume that the peers solve too. `pores` is the label of its conducting phase."""

    file: str
    options: str
    pores: int
    tolerances: tuple[float, ...]
    rounds: int


_SCANS = [
    Scan("berea_200.tif", _SANDSTONE, 1, (0.05, 0.01), 3),
    Scan("electrode_256.tif", "--phases 0=1,85=0,170=0 --direction z", 0, (0.01,), 1),
]


def beside_peers(scan: Scan, python: str) -> tuple[list[str], Measurement]:
    """The table's rows, and our last run. After the first round, the slower peer is left out."""
    file = DATA / scan.file
    script = str(Path(__file__).with_name("voxel_peer.py"))
    ours = [upscaling(file, f"{scan.options} --tolerance {t}") for t in scan.tolerances]
    commands = ours + [[python, script, name, str(file), str(scan.pores)] for name in _PEERS]
    runs = alternated(commands, 1)
    faster = min(range(len(ours), len(runs)), key=lambda k: runs[k].seconds)
    for k in (scan.rounds - 1) * [*range(len(ours)), faster]:
        runs[k] = combined([runs[k], measured(commands[k], 1)])
    names = [f"msfem, to {t:.0%}" for t in scan.tolerances]
    names += [
        f"{n} {r.result['version']}"
        for n, r in zip(_PEERS.values(), runs[len(ours) :], strict=True)
    ]
    rows = [
        line(f"`{scan.file}`", name, *_cells(run), f"{runs[faster].seconds / run.seconds:.2f}")
        for name, run in zip(names, runs, strict=True)
    ]
    print(*rows, sep="\n", flush=True)
    return rows, runs[len(ours) - 1]


def _cells(run: Measurement) -> tuple[str, str, str]:
    if "goals" in run.result:
        goal = next(iter(run.result["goals"].values()))
        value = f"{goal['value']:.4g} ± {run.half_width:.2%}"
    else:
        value = f"{run.result['value']:.4g}"
    return value, run.time, f"{run.megabytes / 1000:.1f}"


def main(python: str) -> None:
    files = [scan.file for scan in _SCANS] + [file for file, _ in _ALONE]
    if missing := [file for file in files if not (DATA / file).exists()]:
        sys.exit(f"{missing[0]} is not there. Set MSFEM_DATA to the directory of the public data.")
    use_two_cores()
    compared = [beside_peers(scan, python) for scan in _SCANS]
    alone, rows = [], []
    for file, options in _ALONE:
        alone.append(measured(upscaling(DATA / file, options), 1))
        rows.append(line(f"`{file} {options}`", *_cells(alone[-1])))
        print(rows[-1], flush=True)
    fill(
        "volumes",
        processor=processor(),
        compared="\n".join(row for own, _ in compared for row in own),
        alone="\n".join(rows),
        eightfold=f"{alone[0].seconds / compared[0][1].seconds:.1f}",
    )


if __name__ == "__main__":
    main(sys.argv[1])
