"""Mutants of the proof on voxels. Each has a module, a term, what takes its place, and tests."""

from cell_mutants import killed_by

TERMS = "tests/proof/voxels/test_voxel_terms.py"
GATE = "tests/proof/voxels/test_voxel_gate.py"
CONDITIONS = "tests/engines/voxels/test_voxel_conditions.py"

_OF_THE_BOUND = {
    "proof/voxels/certificate": [
        ("imbalances = 2 * UPWARDS", "imbalances = UPWARDS"),
        ("flux_errors = imbalances", "flux_errors = 0 * imbalances"),
        ("UPWARDS * np.outer(largest, imbalances)", "0"),
        ("if side := model", "if side := None and model"),
    ],
    "proof/voxels/integrals": [
        ("len(tile.window.own) / least[0]", "1 / least[0]"),
        (" + sum(1 / each for each in least[1:])", ""),
        ("count * units * np.abs(values).max(axis=1)", "0"),
        ("pair.corners.max(initial=0), -pair.corners.min(initial=0)", "0, 0"),
        ("each.rounding**2", "0.0"),
        ("share = self._weight_error + ", "share = "),
        ("EPS * (additions + 4)", "0"),
        ("2 * term.corner_errors", "0 * term.corner_errors"),
        ("of_flows = term.flow_errors", "of_flows = 0 * term.flow_errors"),
        ("radius + np.outer(sizes[a], errors[b])", "radius"),
        ("relative_error * sizes[a] + errors[a]", "relative_error * sizes[a]"),
        ("(1 + relative_error) + errors", "(1 + relative_error)"),
    ],
    "proof/voxels/pair": [
        ("errors = source.radius + ", "errors = "),
        (" + np.abs(source.middle - self.unit * self.sources[place])", ""),
        ("of_loads + self.unit * total", "of_loads"),
        ("(1 + AGREEMENT) * misfit", "misfit"),
        ("values = np.rint(values.clip", "values = (values.clip"),
    ],
    "proof/voxels/terms": [
        (
            "corner_errors, flow_errors = _misfits(pairs)",
            "corner_errors, flow_errors = 0 * _misfits(pairs)",
        ),
        ("corner_errors[case] += _largest_error(given.values)", "pass"),
        ("flow_errors[case] += _largest_error(given.values)", "pass"),
        ("_misfits(pairs) + list(", "0 * _misfits(pairs) + list("),
        (" + list(map(_largest_error, outside))", ""),
        ("_misfits(pairs),\n", "none,\n"),
    ],
    "proof/voxels/loads": [
        ("relative_error * np.abs(amounts)", "0 * amounts"),
        (" * tile.is_free(voxels, place)", ""),
        ("float(cell_data_error(0.0)) * np.abs(values)", "0 * values"),
    ],
    "proof/voxels/model": [
        ("of_widths / (1 - of_widths)", "0.0"),
        ("float(np.ptp((value - Exact.of(self.offset(number))).ends))", "0.0"),
        ("2 * enclosure.rounding + ", ""),
    ],
}
_OF_ADMISSIBILITY = {
    "proof/voxels/certificate": [
        ("potential_sum != 0", "False"),
        ("flux_sum != 0 or ", ""),
        (' or records["flux_jumps"][:, case].any()', ""),
        (
            'not covers_once(records["block"], model.shape)',
            'records["voxels"].sum() != model.count',
        ),
    ],
    "proof/voxels/pair": [
        ("frexp(unit)[0] != 0.5", "False"),
        ("_hashed(_hashed(keys) ^ words.view(np.uint64))", "keys * words.view(np.uint64)"),
        ("keys[:, 4] ^= np.float64(self.unit).view(np.uint64)", "pass"),
        ("not -MOST_UNITS <= inflow <= MOST_UNITS", "False"),
        ("inflow != 0 and not is_grounded[voxel, side]", "0"),
        ("inflow != -inflows[other, side ^ 1]", "0"),
        ("values[numbers] = fixed", "pass"),
        ("<= AGREEMENT * misfit", "<= np.inf"),
    ],
    "proof/voxels/corrections": [
        ("np.where(window.is_own, degrees, 0)", "np.array(degrees)"),
        ("is_fixed[tile.fixed.voxels, tile.fixed.sides] = True", "pass"),
        ("(window.neighbours == ABSENT) & ", "False & "),
        ("coefficients.values[:, :LANES] = 0.0", "pass"),
    ],
}
_OF_THE_VOXELS = {
    "proof/voxels/tile": [
        ("window.neighbours[self.fixed.voxels, self.fixed.sides] = ABSENT", "pass"),
    ],
    "proof/voxels/model": [("np.asarray(winds.any(axis=0))", "np.zeros(3, bool)")],
}

MUTANTS = [
    *killed_by(TERMS, _OF_THE_BOUND),
    *killed_by(GATE, _OF_ADMISSIBILITY),
    *killed_by(CONDITIONS, _OF_THE_VOXELS),
]
