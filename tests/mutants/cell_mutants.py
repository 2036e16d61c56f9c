"""Mutants of the proof on cells."""

CELLS = "tests/proof/cells/test_cell_terms.py"
# Of `proof/cells/`.
MUTANTS = [
    (f"proof/cells/{module}", term, rest, CELLS)
    for module, term, rest in [
        ("certificate", "rest + scales[k] * pair.flux.error", "rest"),
        ("certificate", "load.rest**2 + ", ""),
        ("certificate", "norms(load.coefficients[is_top]) + ", ""),
        ("certificate", "_ON_A_FACE if place else _POINCARE", "_POINCARE"),
        ("certificate", "mismatch=mismatch(i, j)", "mismatch=Ball()"),
        ("certificate", " + _given(model, goal)", ""),
        ("approximation", "self.distances.sum(axis=0) + self.rounding", "self.rounding"),
        ("approximation", "self.distances.sum(axis=0) + self.rounding", "self.distances.sum(0)"),
        ("approximation", "norms(self.coefficients) * factors * (relative_error + EPS)", "0"),
        ("weights", "np.max(shares, axis=0) + ", ""),
        (
            "weights",
            "relative_error + _CELL_ROUNDING * (1 + relative_error)",
            "0 * relative_error + _CELL_ROUNDING",
        ),
        ("weights", "2 * extra_points + 1 if extra_points else 0", "2 * extra_points + 1"),
        ("traces", "at_nodes + between", "at_nodes"),
        ("traces", "gaps.max(axis=0) + rounding", "gaps.max(axis=0)"),
        ("traces", "series[k] = np", "series[k] = 0 * np"),
        ("traces", "rough[k] = rise", "rough[k] = 0 * rise"),
        ("traces", "np.round(values / unit) * unit", "values"),
        ("loads", " * layout.is_free(place)", ""),
        ("loads", "spread.middle, spread.radius", "0 * spread.middle, spread.radius"),
        ("loads", "value -= datum", "value -= value"),
        ("loads", "goal.averages) * problem.offset", "goal.averages) * 0"),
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
    (module, term, rest, "tests/engines/cells/test_volumes.py -k curls")
    for module, term, rest in [
        ("proof/cells/tiles", "self._layout.active[self._block] & ~self._own", "self._own & False"),
        (
            "proof/cells/tiles",
            "_with_halo(~self._own, is_open)",
            "_with_halo(self._own & False, is_open)",
        ),
        ("proof/cells/tiles", "constant_values=True", "constant_values=False"),
        ("proof/cells/tiles", "numbers[:, self.tile.cells[at] != cells] = space.size", "pass"),
        ("spaces/numbering", "if len(cells):", "if False:"),
    ]
]
