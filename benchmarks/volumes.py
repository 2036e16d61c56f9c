"""Measure `msfem upscale` on volumes beside other programs, and write docs/volumes.md.

Its argument is a Python with the `voxel-peers` extra. MSFEM_DATA is the directory of the data.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from images import upscaling
from measure import Measurement, alternated, measured, processor, use_two_cores
from page import fill, line

DATA = Path(os.environ.get("MSFEM_DATA", ""))
HERE = Path(__file__).parent
RELEASE = "3b237e6"
_PEERS = {"porespy": "PoreSpy", "taufactor": "TauFactor"}
_TOLERANCES = 0.05, 0.01
_RANKS, _MIRRORS = 4, 5


class Scan(NamedTuple):
    """A volume with one conducting phase, whose label is `pores`."""

    file: str
    options: str
    pores: int


_SANDSTONE = "--phases 0=0,1=1 --direction z"
_SMALL = Scan("berea_200.tif", _SANDSTONE, 1)
_LARGE = Scan("berea_400.tif", _SANDSTONE, 1)
_ELECTRODE = Scan("electrode_256.tif", "--phases 0=1,85=0,170=0 --direction z", 0)
_RESERVOIR = "--cell-size 20,10,2 --tolerance 0.05 --direction"
_BESIDE_RELEASE = [
    ("fiberform_100.tif", "--threshold 90 --phases 0=0.0257,1=12 --direction z"),
    ("spe10_model2.npz", f"{_RESERVOIR} x"),
]
_ALONE = [
    ("spe10_model2.npz", f"{_RESERVOIR} y"),
    ("spe10_model2.npz", f"{_RESERVOIR} z --max-time 60"),
    (
        "ggg40_100.raw",
        "--dimensions 100,100,100 --phases 87=129,182=80.4 --boundary periodic --tolerance 0.001",
    ),
]


def _cells(run: Measurement) -> tuple[str, str, str]:
    """A run's result, seconds and gigabytes."""
    if "goals" in run.result:
        goal = next(iter(run.result["goals"].values()))
        value = f"{goal['value']:.4g} ± {run.half_width:.2%}"
    else:
        value = f"{run.result['value']:.4g}"
    return value, run.time, f"{run.megabytes / 1000:.2f}"


def _shown(*cells: str) -> str:
    print(row := line(*cells), flush=True)
    return row


def first_run() -> float:
    """The seconds that compiling adds to a first run. Afterwards the usual cache is warm."""
    command = upscaling(DATA / _SMALL.file, _SMALL.options)
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (measured(["env", f"NUMBA_CACHE_DIR={cache}", *command], 1) for _ in range(2))
    for file, options in (_SMALL[:2], _BESIDE_RELEASE[0]):
        measured(upscaling(DATA / file, options), 1)
    measured(_baseline(_SMALL), 1)
    return cold.seconds - warm.seconds


def _baseline(scan: Scan) -> list[str]:
    return [sys.executable, str(HERE / "lean_two_point.py"), str(DATA / scan.file), str(scan.pores)]


def beside_baseline(scan: Scan, python: str | None = None) -> tuple[list[str], Measurement]:
    """The table's rows, and our run to 1%. With a `python` that has them, the peers run once."""
    file = DATA / scan.file
    ours = [upscaling(file, f"{scan.options} --tolerance {t}") for t in _TOLERANCES]
    runs = alternated([_baseline(scan), *ours])
    names = ["the baseline", *(f"msfem, to {t:.0%}" for t in _TOLERANCES)]
    for key, name in _PEERS.items() if python else ():
        script = str(HERE / "voxel_peer.py")
        runs.append(measured([str(python), script, key, str(file), str(scan.pores)], 1))
        names.append(f"{name} {runs[-1].result['version']}")
    rows = []
    for name, run in zip(names, runs, strict=True):
        ratios = run.seconds / runs[0].seconds, run.megabytes / runs[0].megabytes
        rows.append(_shown(f"`{scan.file}`", name, *_cells(run), *(f"{r:.2f}" for r in ratios)))
    return rows, runs[len(_TOLERANCES)]


def beside_release(directory: Path) -> list[str]:
    """The rows that compare with the last release, whose source is taken from git."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=HERE.parent)
    subprocess.run(["tar", "--extract", "--directory", str(directory)], input=archive, check=True)
    rows = []
    for file, options in _BESIDE_RELEASE:
        command = upscaling(DATA / file, options)
        old, new = alternated([["env", f"PYTHONPATH={directory / 'src'}", *command], command])
        ratio = f"{old.seconds / new.seconds:.1f}"
        rows.append(_shown(f"`{file} {options}`", *_cells(new), *_cells(old), ratio))
    return rows


def mirrored(directory: Path) -> Measurement:
    """A run on the small scan, mirrored along each axis. That leaves its exact value as it is."""
    scan = tifffile.imread(DATA / _SMALL.file)
    volume = np.pad(scan, [(0, (_MIRRORS - 1) * count) for count in scan.shape], "symmetric")
    np.save(file := directory / "mirrored.npy", volume)
    del volume
    return measured(upscaling(file, _SMALL.options), 1)


def on_ranks() -> Measurement:
    mpiexec = str(Path(sys.executable).with_name("mpiexec"))
    return measured([mpiexec, "-n", str(_RANKS), *upscaling(DATA / _LARGE.file, _LARGE.options)], 1)


def _overlap(first: Measurement, second: Measurement) -> bool:
    one, other = first.result["goals"]["z"], second.result["goals"]["z"]
    return bool(one["lower"] <= other["upper"] and other["lower"] <= one["upper"])


def main(python: str) -> None:
    files = [scan.file for scan in (_SMALL, _LARGE, _ELECTRODE)]
    files += [file for file, _ in (*_BESIDE_RELEASE, *_ALONE)]
    if missing := [file for file in files if not (DATA / file).exists()]:
        sys.exit(f"{missing[0]} is not there. Set MSFEM_DATA to the directory of the public data.")
    use_two_cores()
    compiling = first_run()
    print(f"compiling takes {compiling:.0f} s", flush=True)
    small_rows, small = beside_baseline(_SMALL, python)
    electrode_rows, _ = beside_baseline(_ELECTRODE)
    large_rows, large = beside_baseline(_LARGE)
    divided = on_ranks()
    with tempfile.TemporaryDirectory() as directory:
        billion = mirrored(Path(directory))
        scale = [
            _shown(f"`{_SMALL.file}`, mirrored to 1000³ voxels", *_cells(billion)),
            _shown(f"`{_LARGE.file}` on {_RANKS} ranks", *_cells(divided)),
        ]
        release = beside_release(Path(directory))
    if not (_overlap(billion, small) and _overlap(divided, large)):
        sys.exit("two intervals of one number do not overlap")
    alone = [
        _shown(f"`{file} {options}`", *_cells(measured(upscaling(DATA / file, options), 1)))
        for file, options in _ALONE
    ]
    fill(
        "volumes",
        processor=processor(),
        compiling=f"{compiling:.0f}",
        compared="\n".join([*small_rows, *electrode_rows, *large_rows]),
        scale="\n".join(scale),
        rank_memory=f"{divided.largest_megabytes / 1000:.2f}",
        rank_share=f"{100 * divided.largest_megabytes / large.megabytes:.0f}",
        release_name=RELEASE,
        release="\n".join(release),
        alone="\n".join(alone),
    )


if __name__ == "__main__":
    main(sys.argv[1])
