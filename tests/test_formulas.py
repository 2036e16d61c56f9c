import numpy as np
import pytest

from msfem.problem.formula import formula_field
from msfem.problem.geometry import Cells, Points
from msfem.problem.operations import FUNCTIONS


def value(text, x=2.0, y=3.0):
    x, y = np.asarray(x), np.asarray(y)
    return formula_field(text, {"lambda": 5.0, "E": 7.0}).sample(Points(x, y, x, y))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-5", 1e-5),
        ("-x**2", -4),
        ("-x^2 + 1", -3),
        ("2^3^2", 512),
        ("x^-1", 0.5),
        ("x^y", 8),
        ("(-x)^3", -8),
        ("x - y - 1", -2),
        ("12/x/y", 2),
        ("lambda*E", 35),
        ("Max(x, y)*SQRT(4)", 6),
        ("min(x, y, 1) + max(x, y)", 4),
        ("log(exp(x)) + log10(100)", 4),
        ("sin(pi/x)*sqrt(abs(-9))", 3),
        (" + ".join(["x"] * 3000), 6000),
    ],
    ids=lambda item: str(item)[:20],
)
def test_formula_has_its_mathematical_value(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [f"{name}(3*x - y{', x*y' * (f.arity - 1)})" for name, f in FUNCTIONS.items()]
    + ["x/y", "x*x - y^3", "x^-2 - y^-3", "x^0.3", "2^x", "-(x*y)^7", "1/cosh(1000*x)"],
)
def test_enclosure_holds_every_sample(text):
    rng = np.random.default_rng(0)
    start, width = rng.uniform(-3, 3, (2, 2000)), 10 ** rng.uniform(-4, 0.5, (2, 2000))
    cells = Cells(start[0], start[0] + width[0], start[1], start[1] + width[1])
    lo, hi, _ = formula_field(text, {}).enclose(cells)
    known = np.isfinite(lo + hi)
    assert known.mean() > 0.3
    for s, t in [(0, 0), (1, 1), (0, 1), (1, 0), *rng.uniform(size=(30, 2))]:
        samples = value(text, start[0] + s * width[0], start[1] + t * width[1])
        assert np.all((lo <= samples) & (samples <= hi) | ~known)
