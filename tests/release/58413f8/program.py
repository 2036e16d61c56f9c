"""A user's program, written for release 58413f8. That release made `store/` by running it."""

import sys

import msfem

SIDES = {"right": {"dirichlet": 1}, "bottom": {"neumann": 0}, "top": {"neumann": 0}}
WAVES = {"xx": "2 + sin(256*pi*x)", "yy": "2 + cos(256*pi*y)"}


def run(directory):
    intervals = []
    for coefficient in (WAVES, "1 + x"):
        goals = {"k": {"kind": "flux", "direction": "x"}}
        problem = msfem.make_problem(
            domain=[0, 1, 0, 1], coefficient=coefficient, boundary=SIDES, goals=goals
        )
        store = msfem.OfflineStore(directory)
        result = msfem.certify(
            problem.with_source(0),
            tolerance=0.01,
            max_steps=9,
            store=store,
            jobs=1,
            max_time=600,
            max_memory=8,
        )
        k = result.goals["k"]
        print(k.value, k.half_width, result.converged, result.reason, result.steps, result.unknowns)
        print(result.potential(0.5, [0.25, 0.5]), result.flux(0.1, 0.5))
        intervals.append(k)
    assert msfem.check_admissibility(result.adjoints["k"]).ok
    return intervals


if __name__ == "__main__":
    run(sys.argv[1])
