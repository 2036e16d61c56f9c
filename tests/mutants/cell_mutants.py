"""Mutants of the proof on cells. Each has a module, a term, what takes its place, and tests."""

CELL_TERMS = "tests/proof/cells/test_cell_terms.py"
COMPOSITE_RULES = "tests/proof/cells/test_composite_rules.py"

_OF_THE_BOUND = {
    "proof/cells/totals": [
        ("of_data + self.scales[case] * flux_error", "of_data"),
        ("mismatch=self.mismatch(i, j)", "mismatch=Ball()"),
        ("j, i) + known,", "j, i),"),
    ],
    "proof/cells/certificate": [
        ("load.rest**2 + ", ""),
        ("norms(load.coefficients[is_left_out]) + ", ""),
        ("_ON_A_FACE if place else _POINCARE", "_POINCARE"),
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
    "spaces/cell_grid": [
        ("self.widths.append(widths)", "self.widths.append(np.diff(along))"),
        ("self.width_errors.append(errors)", "self.width_errors.append(0 * errors)"),
    ],
    "spaces/layout": [("total / (1 - total)", "0 * total")],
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


def killed_by(tests, modules):
    return [(module, *change, tests) for module, changes in modules.items() for change in changes]


MUTANTS = [
    *killed_by(CELL_TERMS, _OF_THE_BOUND),
    *killed_by(COMPOSITE_RULES, _OF_COMPOSITE_RULES),
]
