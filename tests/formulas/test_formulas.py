import numpy as np
import pytest

from msfem.formulas.constants import Exact
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Points


def value(text, x=2.0, y=3.0):
    x, y = np.asarray(x), np.asarray(y)
    return formula_field(text, {"lambda": Exact.of(5), "E": Exact.of(7)}).sample(Points.at(x, y))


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
