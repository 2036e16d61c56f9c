"""Drop each term of the bound in turn, from a copy of the code, and see a test fail."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
TERMS = "tests/test_terms.py"
CORNERS = "tests/test_corners.py -k term"
ROUNDING = f"{TERMS} -k rounds"
CELLS = "tests/test_cell_terms.py"
# The module, the term, what is left of it, and the test that should notice.
MUTANTS = [
    ("proof/certificate", "share * u.cre * z.cre", "0", TERMS),
    ("proof/certificate", "u.cre * z.oscillation +", "", TERMS),
    ("proof/certificate", "+ u.oscillation * z.cre", "", TERMS),
    ("proof/certificate", "+ u.oscillation * z.oscillation", "", TERMS),
    ("proof/certificate", "UPWARDS * value.radius", "0", TERMS),
    ("proof/certificate", "UPWARDS * omitted", "0", TERMS),
    ("proof/certificate", "b.square.upper", "b.square.middle", TERMS),
    ("proof/certificate", "b.oscillation.upper", "b.oscillation.middle", TERMS),
    ("proof/grids/energy", "(upper + drift)", "drift", "tests/test_certificate.py -k oscillation"),
    ("proof/grids/energy", "(upper + drift)", "upper", "tests/test_certificate.py -k unbalanced"),
    ("proof/grids/quadrature", "self._error = 2 * found", "self._error = 0 * found", TERMS),
    ("proof/grids/quadrature", "+= 2 * found.rounding", "+= 0", TERMS),
    ("proof/grids/quadrature", "found.rounding[0] * 2", "0", TERMS),
    ("proof/grids/quadrature", "found.scale[0] * 2", "0", TERMS),
    ("proof/patches/patchwork", "self.doubt * self.size * other.size", "0", TERMS),
    ("proof/grids/fields", "cell_sums(misfit, axis, 0) + ", "", TERMS),
    ("proof/grids/fields", "f.error + more", "f.error", TERMS),
    ("proof/grids/energy", "sum(jump.flux**2 for", "sum(0 for", TERMS),
    ("proof/grids/energy", "constant = length / np.pi", "constant = 0 * length", TERMS),
    ("proof/grids/projections", "root_mean_square(error) + ", "", TERMS),
    ("proof/patches/patchwork", "other.size + moved", "other.size", TERMS),
    ("proof/grids/sampled", "(EPS * np.add.outer(x, y))", "0", ROUNDING),
    ("proof/grids/sampled", "len(tile.y.shares) + 6) * EPS", "len(tile.y.shares)) * 0", ROUNDING),
    ("proof/ball", "EPS * sum(middle.shape) * np.abs(middle)", "0", ROUNDING),
    ("proof/ball", "other.radius + EPS * np.abs(middle)", "other.radius", ROUNDING),
    ("proof/ball", "np.abs(factor) + 2 * EPS * np.abs(middle)", "np.abs(factor)", ROUNDING),
    ("proof/corners/integrals", "omitted = u.oscillation.upper *", "omitted = 0 *", CORNERS),
    ("proof/corners/integrals", ".max(axis=0) / 2\n", ".max(axis=0) * 0\n", CORNERS),
    ("proof/corners/pixels", "* (1 + stretch) + stretch", "* (1 + stretch)", CORNERS),
    ("proof/corners/pixels", "return float(np.sqrt(squares.sum()))", "return 0.0", CORNERS),
    ("proof/tree", "EPS * np.count_nonzero(loads.middle)", "0", CORNERS),
    ("problem/line_map", "along_x + along_y + along_x * along_y", "0 * along_x * along_y", TERMS),
]
# Of `proof/cells/`.
MUTANTS += [
    (f"proof/cells/{module}", term, rest, CELLS)
    for module, term, rest in [
        ("certificate", "rest + scales[k] * pair.flux.error", "rest"),
        ("certificate", "load.rest**2 + ", ""),
        ("certificate", "norms(load.coefficients[is_top]) + ", ""),
        ("certificate", "_ON_A_FACE if place else _POINCARE", "_POINCARE"),
        ("certificate", " + mismatch(i, j) * 0.5", ""),
        ("certificate", " + _given(model, goal)", ""),
        ("approximation", "self.distances.sum(axis=0) + self.rounding", "self.rounding"),
        ("approximation", "self.distances.sum(axis=0) + self.rounding", "self.distances.sum(0)"),
        ("approximation", "norms(self.coefficients) * factors * (doubt + EPS)", "0"),
        ("weights", "np.max(shares, axis=0) + ", ""),
        ("weights", "doubt + _CELL_ROUNDING * (1 + doubt)", "0 * doubt + _CELL_ROUNDING"),
        ("weights", "2 * extra + 1 if extra else 0", "2 * extra + 1"),
        ("traces", "at_nodes + between", "at_nodes"),
        ("traces", "gaps.max(axis=0) + rounding", "gaps.max(axis=0)"),
        ("traces", "series[k] = np", "series[k] = 0 * np"),
        ("traces", "rough[k] = rise", "rough[k] = 0 * rise"),
        ("traces", "np.round(values / unit) * unit", "values"),
        ("loads", " * layout.is_free(place)", ""),
        ("loads", "spread.middle, spread.radius", "0 * spread.middle, spread.radius"),
        ("loads", "value -= datum", "value -= value"),
        ("loads", "goal.averages) * statement.datum", "goal.averages) * 0"),
        ("pair", "np.sqrt(shares) * load.error + ", ""),
        ("pair", "carried.radius[:-1] + ", ""),
        ("fields", ".widened(loads.trace.misfit[part])", ""),
        ("fields", ".widened(loads.trace.misfit[cells])", ""),
        ("fields", "function.error[cells] + function.rest[cells]", "0"),
        ("integrals", "load.error[at]", "0"),
    ]
]
# What keeps a layer's corrections admissible.
MUTANTS += [
    (module, term, rest, "tests/test_volumes.py -k curls")
    for module, term, rest in [
        ("proof/cells/tiles", "self._layout.live[self._block] & ~self._own", "self._own & False"),
        (
            "proof/cells/tiles",
            "_framed(~self._own, is_open)",
            "_framed(self._own & False, is_open)",
        ),
        ("proof/cells/tiles", "constant_values=True", "constant_values=False"),
        ("proof/cells/tiles", "numbers[:, self.tile.cells[at] != cells] = space.size", "pass"),
        ("spaces/numbering", "if len(cells):", "if False:"),
    ]
]


def survives(module, term, rest, tests):
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(ROOT / "src/msfem", Path(copy, "msfem"))
        file = Path(copy, f"msfem/{module}.py")
        assert term in file.read_text(), (module, term)
        file.write_text(file.read_text().replace(term, rest))
        command = [sys.executable, "-m", "pytest", "-x", *tests.split()]
        done = subprocess.run(
            command, cwd=ROOT, env=os.environ | {"PYTHONPATH": copy}, capture_output=True
        )
    print("red     " if done.returncode == 1 else "SURVIVED", module, term, flush=True)
    return done.returncode != 1


if __name__ == "__main__":
    sys.exit(sum(survives(*mutant) for mutant in MUTANTS))
