"""A user's program, written for release 3b237e6. That release made `store/` by running it."""

import sys
from pathlib import Path

import numpy as np

import msfem

CLOSED = {"neumann": 0}
ACROSS = {"right": {"dirichlet": 1}, "bottom": CLOSED, "top": CLOSED}
WAVES = {"xx": "2 + sin(256*pi*x)", "yy": "2 + cos(256*pi*y)"}


def fine_medium(store):
    """By patches. Its conductivity is √3."""
    goals = {"k": {"kind": "flux", "direction": "x"}}
    problem = msfem.make_problem(
        domain=[0, 1, 0, 1], coefficient=WAVES, boundary=ACROSS, goals=goals
    )
    return msfem.certify(problem, store=store, jobs=1).goals["k"]


def cooled_slab(store):
    """By cells, with the problem file beside this program. The flow is 1/(0.3/2 + 0.7 + 1/2)."""
    problem = msfem.read_problem(Path(__file__).with_name("slab.yaml"))
    result = msfem.certify(problem.with_source(0), store=store, jobs=1, max_time=600, max_memory=8)
    assert result.converged and msfem.check_admissibility(result.primal).ok
    assert msfem.check_admissibility(result.adjoints["heat"]).divergence < 1e-7
    print(result.potential(0.5, 0.5, [0.25, 0.5]), result.flux(0.1, 0.5, 0.5), result.reason)
    return result.goals["heat"], result.balance


def plane_flow():
    """The flow is 1.6, and the second half's mean lies 0.5 above the first's."""
    halves = {"kind": "mean", "box": [0.5, 1, 0, 1], "relative_to": [0, 0.5, 0, 1]}
    goals = {"flow": {"kind": "flow", "through": "right"}, "rise": halves}
    return msfem.certify(
        msfem.make_problem(
            domain=[0, 1, 0, 1], coefficient=np.array([[1.0, 4.0]]), boundary=ACROSS, goals=goals
        )
    )


def scan(picture):
    """Half of it is straight pores along x and y."""
    labels = np.zeros((4, 3, 3), np.uint8)
    labels[:2] = 255
    options = {"phases": {0: 0, 255: 2}, "cell_size": (1, 2, 0.5), "jobs": 1}
    fixed = msfem.upscale(labels, direction=["x", "z"], compare=True, **options)
    periodic = msfem.upscale(labels, boundary="periodic", tolerance=0.05, **options)
    msfem.plot(fixed, picture)
    return fixed, periodic


if __name__ == "__main__":
    kept = msfem.OfflineStore(sys.argv[1])
    print(fine_medium(kept), cooled_slab(kept), plane_flow(), scan(sys.argv[2]))
