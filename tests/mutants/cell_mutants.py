"""Mutants of the proof on cells. Each has a module, a term, what takes its place, and tests."""

CELL_TERMS = "tests/proof/cells/test_cell_terms.py"
COMPOSITE_RULES = "tests/proof/cells/test_composite_rules.py"
CURLS = "tests/engines/cells/test_volumes.py -k curls"

_OF_THE_BOUND = {
    "proof/cells/certificate": [
        ("of_data + totals.scales[case] * pair.flux.error", "of_data"),
        ("load.rest**2 + ", ""),
        ("norms(load.coefficients[is_left_out]) + ", ""),
        ("_ON_A_FACE if place else _POINCARE", "_POINCARE"),
        ("mismatch=totals.mismatch(i, j)", "mismatch=Ball()"),
        (" + _known_part(model, goal)", ""),
    ],
    "problem/smoothness": [
        ("2 * (distance + rounding)", "2 * rounding"),
        ("2 * (distance + rounding)", "2 * distance"),
    ],
    "proof/cells/approximation": [
        ("norms(self.coefficients) * factors * (relative_error + EPS)", "0"),
    ],
    "proof/cells/weights": [
        ("np.max(shares, axis=0) + ", ""),
        ("of_widths + _CELL_ROUNDING * (1 + of_widths)", "0 * of_widths + _CELL_ROUNDING"),
        ("extra_points = spare_degree = 0", "extra_points, spare_degree = 0, 1"),
    ],
    "proof/cells/traces": [
        ("at_nodes + face.between", "at_nodes"),
        ("gaps.max(axis=0) + face.rounding", "gaps.max(axis=0)"),
        ("series[k] = _error", "series[k] = 0 * _error"),
        ("slopes[k] = _error", "slopes[k] = 0 * _error"),
        ("np.round(values / unit) * unit", "values"),
    ],
    "proof/cells/loads": [
        ("layout.is_free(place)", "True"),
        ("spread.middle, spread.radius", "0 * spread.middle, spread.radius"),
    ],
    "proof/cells/means": [
        ("value -= offset", "value -= value"),
        ("goal.averages) * problem.offset", "goal.averages) * 0"),
    ],
    "proof/cells/pair": [
        ("np.sqrt(shares) * load.error + ", ""),
        ("carried.radius[:-1] + ", ""),
    ],
    "proof/cells/fields": [
        (".widened(loads.trace.misfit[part])", ""),
        (".widened(loads.trace.misfit[cells])", ""),
        ("function.error[cells] + function.rest[cells]", "0"),
    ],
    "proof/cells/integrals": [("load.error[at]", "0")],
    "spaces/layout": [
        ("self.widths.append(widths)", "self.widths.append(np.diff(along))"),
        ("self.width_errors.append(errors)", "self.width_errors.append(0 * errors)"),
        ("total / (1 - total)", "0 * total"),
    ],
}
_OF_COMPOSITE_RULES = {
    "proof/cells/subdivision": [
        ("error + noise", "noise"),
        ("error + noise", "error"),
        ("rest + in_the_square", "rest"),
        ("rest + in_the_square", "in_the_square"),
        ("self._basis_norm * in_the_mean", "in_the_mean"),
        ("parts.share * parts.error**2", "(parts.share * parts.error) ** 2"),
        ("self._count - 1,", "2 * self._count - 1,"),
        ("np.isnan(error), np.inf", "np.isnan(error), 0.0"),
        ("squares * (1 + 2 * rounding) - projected**2", "squares - (coefficients**2).sum(axis=1)"),
    ],
}
# What keeps a layer's corrections admissible.
_OF_TILES = {
    "proof/cells/tiles": [
        ("self._layout.active[self._block] & ~self._own", "self._own & False"),
        ("_with_halo(~self._own, is_open)", "_with_halo(self._own & False, is_open)"),
        ("constant_values=True", "constant_values=False"),
        ("numbers[:, self.tile.cells[at] != cells] = space.size", "pass"),
    ],
    "spaces/numbering": [("if len(cells):", "if False:")],
}


def _killed_by(tests, modules):
    return [(module, *change, tests) for module, changes in modules.items() for change in changes]


MUTANTS = [
    *_killed_by(CELL_TERMS, _OF_THE_BOUND),
    *_killed_by(COMPOSITE_RULES, _OF_COMPOSITE_RULES),
    *_killed_by(CURLS, _OF_TILES),
]
