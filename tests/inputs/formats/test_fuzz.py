"""The fuzzer starts from sound inputs: each seed is read, and passes the fuzzer's own checks."""

import fuzz
import numpy as np
import pytest

from msfem.formulas.constants import Exact
from msfem.inputs.formats.grid import read_grid
from msfem.inputs.formats.options import GridOptions
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Points

PLAIN = {"whole": True}
FOUR_BY_THREE = {"whole": True, "dimensions": (4, 3), "replace": 1}
FIRST_LAYER = {"slice": {"k": 1}, "replace": 99}
VARIABLE_K = {"keyword": "k", "replace": 99}
CELLS = [[1, 9, 2.5, 3], [4, 5, 6, 7], [10, 3, 2, 8]]
# For each seed: options that the fuzzer tries, and the rows that they give, from the bottom up.
GRIDS = {
    "tables": [
        (PLAIN, CELLS),
        (FIRST_LAYER, [[1.5, 2], [99, 4]]),
        (PLAIN, [[1.5, 2, 3], [4, 5, 6], [7, 8, 9]]),
        (FIRST_LAYER, [[1, 2], [3, 4]]),
        (PLAIN, [[5, 6], [7, 8]]),
        (FOUR_BY_THREE, [[5, 5, 5, 5], [5, 5, 5, 5], [1, 2, 3, 4]]),
    ],
    "eclipse": [
        (FIRST_LAYER, [[99, 99], [10, 5]]),  # at j = 1, 0.4 cubic feet are under 0.1 barrels
        (PLAIN, [[1 + 2 * 0.1**3, 2 + 2 * 1.2**3]]),
        (PLAIN, [[5]]),
    ],
    "gslib": [
        (PLAIN, CELLS),
        (VARIABLE_K, [[1, 3], [5, 7], [99, 3]]),
        (PLAIN, [[1, 2], [3, 4]]),
        (FIRST_LAYER, [[1, 2], [99, 4]]),
    ],
    "esri": [
        (PLAIN, [[10, 3, 2, 8], [4, 5, 6, 7], [1, 0, 2.5, 3]]),
        (PLAIN, 2 * np.flipud(CELLS)),
    ],
}


@pytest.mark.parametrize("name", fuzz.SUFFIXES)
def test_seeds_of_grids_are_read_to_their_values(tmp_path, name):
    fuzz.target(name, tmp_path)  # it writes the file that the decks include
    path = tmp_path / f"k{fuzz.SUFFIXES[name][0]}"
    for text, (options, rows) in zip(fuzz.SEEDS[name], GRIDS[name], strict=True):
        assert options in fuzz.OPTIONS
        path.write_text(text)
        grid = read_grid(path, GridOptions(**options), is_coefficient=True)
        np.testing.assert_allclose(grid.values.T, np.array(rows, float), err_msg=text, strict=True)


def test_seeds_of_formulas_are_read_to_their_values():
    x, y = np.array([0.3, 0.1]), np.array([0.2, 0.7])
    expected = [
        1 / (2 + 1.5 * np.sin(26 * np.pi * x)),
        np.maximum(x, y**2) ** np.exp(2) - np.sqrt(np.log(3)),
    ]
    for text, values in zip(fuzz.SEEDS["formulas"], expected, strict=True):
        field = formula_field(text, {"a": Exact.of(2)})
        assert field.sample(Points.at(x, y)) == pytest.approx(values)


@pytest.mark.parametrize("name", fuzz.SEEDS)
def test_seeds_give_values_or_a_refusal_under_every_option(tmp_path, name):
    try_input = fuzz.target(name, tmp_path)
    for seed in fuzz.seeds(name):
        try_input(seed)
