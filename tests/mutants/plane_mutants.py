"""Mutants of the certificate, and of its integrals in a plane."""

TERMS = "tests/proof/test_terms.py"
CORNERS = "tests/engines/test_corners.py -k term"
ROUNDING = f"{TERMS} -k rounds"
STRIPS = f"{TERMS} -k strip"
WIDTHS = f"{TERMS} -k widths"
FLOWS = "tests/engines/test_plane_goals.py -k flow"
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
    (
        "proof/grids/energy",
        "(upper + drift)",
        "drift",
        "tests/proof/test_certificate.py -k oscillation",
    ),
    (
        "proof/grids/energy",
        "(upper + drift)",
        "upper",
        "tests/proof/test_certificate.py -k unbalanced",
    ),
    (
        "proof/grids/quadrature",
        "(distance, smoothness.rounding)",
        "(0, smoothness.rounding)",
        TERMS,
    ),
    ("proof/grids/quadrature", "(distance, smoothness.rounding)", "(distance, 0)", TERMS),
    ("proof/grids/quadrature", "smoothness.rounding[0]", "0", TERMS),
    (
        "proof/grids/quadrature",
        "(distance, smoothness.rounding[0]",
        "(0, smoothness.rounding[0]",
        TERMS,
    ),
    ("proof/grids/distance", "square.upper", "square.middle", TERMS),
    ("proof/grids/distance", "fields.lifting[1 + axis] + ", "", TERMS),
    ("proof/patches/patchwork", "self.relative_error * self.size * other.size", "0", TERMS),
    ("proof/grids/fields", "cell_sums(misfit, axis, 0) + ", "", TERMS),
    ("proof/grids/fields", "field.error + bound", "field.error", TERMS),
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
    ("proof/corners/pixels", "* (1 + stretch) + stretch", "* (1 + stretch)", WIDTHS),
    ("proof/corners/pixels", "return float(np.sqrt(squares.sum()))", "return 0.0", CORNERS),
    ("proof/tree", "EPS * np.count_nonzero(loads.middle)", "0", CORNERS),
    ("problem/line_map", "along_x + along_y + along_x * along_y", "0 * along_x * along_y", TERMS),
    ("proof/grids/quadrature", "+ load.largest_jump * np.sqrt(shares)", "", STRIPS),
    ("proof/grids/fields", "+ given.load.largest_jump * np.sqrt(shares)", "", STRIPS),
    ("proof/grids/fields", "self.loads.line_map.with_strips(", "(", STRIPS),
    ("proof/grids/products", "loads.line_map.with_strips(where)", "where", STRIPS),
    ("proof/corners/pixels", "net.widened(jump * areas)", "net", STRIPS),
    ("proof/corners/pixels", "jump**2 * areas +", "0 * areas +", STRIPS),
    ("problem/line_map", "np.diff(lines) * self.ratios[gaps]", "np.diff(lines)", WIDTHS),
    ("proof/corners/pixels", "widths[1] / widths[0][:,", "np.diff(y) / np.diff(x)[:,", WIDTHS),
    ("proof/corners/pixels", "(stretch + _DATA_ROUNDING *", "(_DATA_ROUNDING *", WIDTHS),
    ("proof/corners/integrals", "+ u.work_on_sides(z)", "", FLOWS),
    ("proof/corners/integrals", "+ z.work_on_sides(u)", "", FLOWS),
    ("proof/corners/integrals", "u.inflow(z.loads.given_flow)", "Ball()", FLOWS),
    ("proof/grids/goals", "work += flows.total()", "pass", FLOWS),
]
