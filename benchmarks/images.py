"""`msfem upscale` on images: the table of their times."""

import os
import sys
from pathlib import Path

import numpy as np
import tifffile
from measure import Measurement, alternated, measured

_CONTRASTS = 1e2, 1e4, 1e6, 1e9, 1e12
_LARGE = "imagerep_1024x896.tiff", "--phases 85=1e-4,170=1,255=1"
_PUBLIC = [
    ("electrode_256.tif", "--slice k=128 --phases 0=1,85=1e-3,170=1e-3"),
    ("electrode_256.tif", "--slice k=128 --phases 0=1,85=0,170=0"),
    ("berea_400.tif", "--slice k=201 --phases 0=1e-3,1=1"),
    ("spe10_layer85.npy", "--cell-size 20,10"),
]


def upscaling(file: Path, options: str) -> list[str]:
    return [sys.executable, "-m", "msfem", "upscale", str(file), "--json", *options.split()]


def _line(label: str, run: Measurement) -> str:
    print(label, f"{run.seconds:.2f} s", flush=True)
    return f"| {label} | {100 * run.half_width:.2g}% | {run.time} | {run.megabytes:.0f} |"


def image_parts(directory: Path) -> dict[str, str]:
    """The measurements on images, as parts of the performance page."""
    data = Path(os.environ["MSFEM_DATA"])
    lines = []
    for contrast in _CONTRASTS:
        squares = np.where(np.add.outer(range(8), range(8)) % 2, contrast, 1.0)
        file = directory / "squares.npy"
        np.save(file, squares)
        run = measured(upscaling(file, "--tolerance 0.001"))
        lines.append(_line(f"8 × 8 checkerboard of contrast {contrast:.0e}, to 0.1%", run))
    lines += [_line(f"`{n} {o}`", measured(upscaling(data / n, o))) for n, o in _PUBLIC]
    whole = tifffile.imread(data / _LARGE[0]).squeeze()
    rows, columns = (round(length / np.sqrt(10)) for length in whole.shape)
    part = directory / "part.tif"
    tifffile.imwrite(part, whole[:rows, :columns])
    small, large = alternated([upscaling(file, _LARGE[1]) for file in (part, data / _LARGE[0])])
    lines += [_line("`{} {}`".format(*_LARGE), large), _line("a tenth of its pixels", small)]
    return {
        "images": "\n".join(lines),
        "tenfold_time": f"{large.seconds / small.seconds:.1f}",
        "tenfold_memory": f"{large.megabytes / small.megabytes:.1f}",
    }
