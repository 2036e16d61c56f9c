"""The tables as docs/replication.md shows them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from msfem.digits import printable


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(_plain(str(cell)) for cell in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def _plain(text: str) -> str:
    """The text with its markup escaped, since cases and goals may have any name."""
    return re.sub(r"[\\|`*\[\]$&]|<(?! )|\b_|_\b", lambda match: "\\" + match[0], printable(text))


def percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.01 else f"{share:.2%}"


def effectivity(ratio: float, cancelled: bool = False) -> str:
    """An effectivity as text. A dagger marks one whose true error has nearly cancelled."""
    text = f"{ratio:.2f}" if abs(ratio) < 10 else f"{ratio:.0f}"
    return f"{text}†" if cancelled else text


def references(table: pd.DataFrame) -> str:
    """Each goal's certified reference, and the value that plain scikit-fem gives."""
    rows = []
    for row in table.itertuples():
        certified = f"{row.q_reference:.7g} ± {(row.upper - row.lower) / 2:.0e}"
        plain = getattr(row, "q_scikit_fem", np.nan)  # the rows of release 3b237e6 lack it
        difference = f"{abs(plain - row.q_reference):.0e}"
        rows.append((row.case, row.goal, certified, f"{plain:.7g}", difference))
    return markdown_table(["Case", "Goal", "Certified", "scikit-fem", "Difference"], rows)


def effectivities(table: pd.DataFrame) -> str:
    """Each goal's effectivity at three stages, and the sizes at the last step."""
    rows = []
    for (case, goal), stages in table.groupby(["case", "goal"]):
        first, last, start = stages.itertuples()
        ratios = (effectivity(row.effectivity, row.cancelled) for row in (first, last, start))
        rows.append((case, goal, *ratios, f"{last.fine_dofs:,}", f"{last.handbook_dofs:,}"))
    sizes = "MsFEM's fine unknowns", "Handbook's unknowns"
    return markdown_table(
        ["Case", "Goal", "First step", "Last step", "Starting mesh", *sizes], rows
    )


def extents(table: pd.DataFrame) -> str:
    """Each goal's effectivity for each size of Ω₁, with that size in patches."""
    kinds = table.groupby("enrichment", sort=False).inner_patches.mean().sort_values(kind="stable")
    rows = []
    for (case, goal), group in table.groupby(["case", "goal"]):
        chosen = group.set_index("enrichment").loc[kinds.index].itertuples()
        cells = (f"{effectivity(r.effectivity, r.cancelled)} ({r.inner_patches})" for r in chosen)
        rows.append((case, goal, *cells))
    return markdown_table(["Case", "Goal", *kinds.index], rows)


def estimates(table: pd.DataFrame) -> str:
    """Each estimate's effectivity for the first variant, and its range over all of them."""
    columns = [f"{name}_effectivity" for name in ("dwr_indicator", "cauchy_schwarz", "sharp")]
    rows = []
    for (case, goal), group in table.groupby(["case", "goal"]):
        cells = []
        for _, ratios in group[columns].items():
            first, least, most = map(effectivity, (ratios.iloc[0], ratios.min(), ratios.max()))
            cells.append(f"{first} ({least} to {most})")
        rows.append((case, goal, *cells))
    titles = "Weighted residual (no bound)", "Cauchy-Schwarz bound", "Bound with ½"
    return markdown_table(["Case", "Goal", *titles], rows)


def variants(table: pd.DataFrame) -> str:
    """Each variant's energy error on each case, with the effectivity of its bound."""
    rows = []
    for name, group in table.groupby("variant", sort=False):
        pairs = zip(group.relative_energy_error, group.effectivity, strict=True)
        rows.append((name, *(f"{percent(error)} ({effectivity(ratio)})" for error, ratio in pairs)))
    return markdown_table(["Variant", *table.case.unique()], rows)


def costs(table: pd.DataFrame) -> str:
    """The steps and unknowns of each run."""
    rows = []
    for row in table.itertuples():
        run = row.enrichment if row.driver == "goal" else "energy"
        counts = [f"{n:,}" for n in (row.steps, row.coarse_dofs, row.fine_dofs, row.local_solves)]
        eta = percent(row.relative_eta) if row.relative_eta >= 1e-4 else "< 0.01%"
        rows.append((row.case, row.goal, run, row.stage, *counts, eta))
    sizes = "Steps", "Coarse unknowns", "Fine unknowns", "Local solves"
    return markdown_table(["Case", "Goal", "Run", "Stage", *sizes, "η^Q"], rows)


def stages(table: pd.DataFrame) -> str:
    """The seconds of each stage of each run that has a handbook."""
    rows = []
    for row in table[table.enrichment != "none"].itertuples():
        run = row.enrichment if row.driver == "goal" else "energy"
        seconds = row.store_seconds, row.handbook_seconds, row.offline_seconds, row.online_seconds
        rows.append((row.case, row.goal, run, row.steps, *(f"{each:.1f}" for each in seconds)))
    titles = "Store", "Handbook", "Offline, in the loop", "Online"
    return markdown_table(["Case", "Goal", "Run", "Steps", *titles], rows)


def rates(table: pd.DataFrame) -> str:
    """Slopes at both ends of the sweep in H, and at the large ε, with the a priori exponents."""

    def slope(points: pd.DataFrame, size: str) -> str:
        return f"{np.diff(np.log(points.error))[0] / np.diff(np.log(points[size]))[0]:.1f}"

    rows = []
    for name, run in table.groupby("variant", sort=False):
        in_h, in_eps = (run[run.sweep == size].sort_values(size) for size in ("H", "eps"))
        # At H = ε the scales are no longer apart, and no a priori rate applies.
        apart = in_h.tail(max(2, (in_h["H"] >= 2 * in_h.eps).sum()))
        best = apart.loc[apart.error.idxmin()]
        power = 1 if run.layers.iloc[0] else 0.5  # of ε/H in the resonance error
        slopes = (
            f"{slope(apart.tail(2), 'H')} ({best.order})",
            f"{slope(apart.head(2), 'H')} ({-power:g})",
            f"{slope(in_eps.tail(2), 'eps')} ({power:g})",
        )
        errors = (f"{percent(p.error)} at {p.H / p.eps:.0f}ε" for p in (best, apart.iloc[0]))
        rows.append((name, *slopes, *errors))
    titles = "Rate at large H", "Rate at small H", "Rate in ε", "Least error", "Error at small H"
    return markdown_table(["Variant", *titles], rows)


def race(table: pd.DataFrame) -> str:
    """The seconds in which each method meets each goal's tolerance."""
    methods = sorted(set(table.method))
    rows = []
    for (case, goal), group in table.groupby(["case", "goal"]):
        seconds = {row.method: f"{row.seconds:.1f}" for row in group.itertuples()}
        rows.append((case, goal, *(seconds.get(method, "not met") for method in methods)))
    return markdown_table(["Case", "Goal", *methods], rows)


def scales(table: pd.DataFrame) -> str:
    """The work of both engines at each ε."""
    rows = []
    for inverse, group in table.groupby("inverse_eps"):
        cells = {
            r.engine: (f"{r.seconds:.1f}", f"{r.unknowns:,}", percent(r.relative_bound))
            for r in group.itertuples()
        }
        direct = cells.get("direct", ("does not fit", "", ""))
        rows.append((f"1/{inverse:g}", *cells["patches"], *direct))
    more = "Fine unknowns", "Half-width"
    return markdown_table(["ε", "Patches: seconds", *more, "Direct: seconds", *more], rows)


VIEWS = {
    "references": references,
    "effectivity": effectivities,
    "extents": extents,
    "estimates": estimates,
    "variants": variants,
    "cost": costs,
    "stages": stages,
    "convergence": rates,
    "race": race,
    "scales": scales,
}
"""The function that shows each table, by the table's name."""
