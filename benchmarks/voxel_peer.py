"""The effective conductivity of one label of a TIFF stack along z, by a peer at its defaults."""

import json
import sys
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import Any

import numpy as np
import tifffile


def by_porespy(pores: Any) -> float:
    import porespy

    return float(1 / porespy.simulations.tortuosity_fd(pores, axis=0).formation_factor)


def by_taufactor(pores: Any) -> float:
    import taufactor

    solver = taufactor.Solver(pores.astype(np.uint8), device="cpu")
    solver.solve()
    return float(np.ravel(solver.D_eff)[0])


if __name__ == "__main__":
    name, file, label = sys.argv[1:]
    solve = {"porespy": by_porespy, "taufactor": by_taufactor}[name]
    with redirect_stdout(sys.stderr):
        value = solve(tifffile.imread(file) == int(label))
    print(json.dumps({"value": value, "version": version(name)}))
