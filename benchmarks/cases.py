"""The benchmark's problems, each with the peer's cheapest uniform mesh that meets its tolerance."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from description import Mesh

ROOT = Path(__file__).parents[1]
_NO_FLOW = {"neumann": 0}


@dataclass(frozen=True)
class Case:
    """A problem of the benchmark: the file of this `name`, or these `keys`."""

    name: str
    peer: Mesh | None = None
    periods: float | None = None
    """1/ε, if it is not the file's."""
    tolerance: float | None = None
    keys: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def label(self) -> str:
        scale = f", ε = 1/{self.periods:g}" if self.periods else ""
        return f"`{self.name}`{scale}" + (f", to {self.tolerance:.0e}" if self.tolerance else "")

    def written(self, directory: Path) -> Path:
        """The problem's file, written into the directory."""
        files = (ROOT / folder / f"cases/{self.name}.yaml" for folder in ("config", "tests"))
        keys = self.keys or yaml.safe_load(next(f for f in files if f.exists()).read_text())
        if self.periods:
            keys = keys | {"parameters": {"eps": 1 / self.periods}}
        if self.tolerance:
            keys = keys | {"tolerance": self.tolerance}
        path = directory / "problem.yaml"
        path.write_text(yaml.safe_dump(keys))
        return path


def _across(file: str, size: tuple[int, int], axis: int, **options: Any) -> dict[str, Any]:
    """The keys of a problem for the effective conductivity of a file of public data."""
    sides = ("left", "right"), ("bottom", "top")
    return {
        "domain": [0, size[0], 0, size[1]],
        "coefficient": {
            "file": str(Path(os.environ.get("MSFEM_DATA", ""), file).resolve()),
            **options,
        },
        "boundary": {sides[axis][1]: {"dirichlet": size[axis]}}
        | dict.fromkeys(sides[1 - axis], _NO_FLOW),
        "goals": {"effective": {"kind": "flux", "direction": "xy"[axis]}},
    }


_PHASES = {85: 1, 170: 20, 255: 0.1}
START_UP = Case(
    "nothing",
    Mesh(1, 2),
    keys={"domain": [0, 1, 0, 1], "coefficient": 1, "source": 1, "goals": {"q": {"kind": "mean"}}},
)
SMALL = [
    Case("defect_sin", Mesh(60, 4)),
    Case("defect_exp", Mesh(60, 3)),
    Case("flow", Mesh(1, 2)),
    Case("aperiodic", Mesh(50, 4)),
    Case("spe10_layer01", Mesh(1, 2), keys=_across("spe10_layer01.csv", (1200, 2200), 1)),
    Case("spe10_layer85", Mesh(1, 5), keys=_across("spe10_layer85.npy", (1200, 2200), 1)),
]
OTHERS = [
    Case(
        "micrograph",
        Mesh(1, 1),
        keys=_across("imagerep_default_2D.tiff", (1, 1), 0, phases=_PHASES),
    ),
    Case("defect_exp", Mesh(120, 3), tolerance=1e-4),
    Case("flow", Mesh(40, 5), tolerance=1e-4),
    Case("inclusion", Mesh(24, 5), tolerance=1e-4),
]
# Below their largest sizes, the peer keeps the same number of cells for each period.
APERIODIC = [
    Case("aperiodic", Mesh(75, 5), 100),
    Case("aperiodic", Mesh(150, 5), 200),
    Case("aperiodic", None, 750),
]
DEFECT = [
    Case("defect_fine", Mesh(55, 3), 20),
    Case("defect_fine", Mesh(110, 3), 40),
    Case("defect_fine", Mesh(220, 3), 80),
    Case("defect_fine", None, 320),
    Case("defect_fine", None, 1280),
]
