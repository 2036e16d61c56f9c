"""The tables of the results. docs/workflow.md explains their columns."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from msfem import files
from msfem.digits import plain_zero, rounded_down, rounded_up

_RUN = ["case", "goal", "driver", "enrichment"]
_COST = ["coarse_dofs", "fine_dofs", "local_solves", "handbook_dofs"]
_STAGES = ["online_seconds", "offline_seconds", "handbook_seconds"]
_HISTORY = [
    *_RUN, "step", "q_msfem", "q_reference", "lower", "upper", "eta", "effectivity", *_COST,
    "error", "reference_half_width", "cauchy_schwarz", "energy_bound", "energy_error",
    "energy_norm", "macro", "over", "micro", "action", "seconds", *_STAGES,
]  # fmt: skip
_CANCELLED = 0.1  # of the tolerance
_VALUE_DIGITS, _DIGITS = 8, 4  # few enough that rounding errors do not show
_VALUES = {"q_msfem", "q_reference", "q_scikit_fem", "lower", "upper", "eta", "error"}
_UPPER_BOUNDS = {
    "upper", "eta", "relative_eta", "cauchy_schwarz", "energy_bound", "relative_energy_bound",
    "reference_half_width", "reference_error", "relative_bound",
}  # fmt: skip


def read_rows(paths: Iterable[str | Path]) -> pd.DataFrame:
    """The rows of all these JSON files, as one table."""
    return pd.DataFrame([row for path in paths for row in files.read_json(path, "rows")["rows"]])


def measured(rows: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    """The rows with their error and effectivity, as the reference solves measure them."""
    truth = references.assign(reference_half_width=(references.upper - references.lower) / 2)
    rows = rows.merge(
        truth[["case", "goal", "q_reference", "reference_half_width", "allowed_error"]]
    )
    error = (rows.q_reference - rows.q_msfem).abs()
    size = rows.q_reference.abs()
    return rows.assign(
        error=error,
        effectivity=rows.eta / error,
        cauchy_schwarz_effectivity=rows.cauchy_schwarz / error,
        cancelled=error < _CANCELLED * rows.allowed_error,
        relative_error=error / size,
        relative_eta=rows.eta / size,
        relative_energy_bound=rows.energy_bound / rows.energy_norm,
    )


def history_table(history: pd.DataFrame) -> pd.DataFrame:
    """Every step of every loop, in order. The rows of release 3b237e6 lack the stages' seconds."""
    return history.sort_values([*_RUN, "step"]).reindex(columns=_HISTORY)


def last_steps(history: pd.DataFrame) -> pd.DataFrame:
    """The last row of each run."""
    return history.drop_duplicates(_RUN, keep="last")


def cost_table(history: pd.DataFrame) -> pd.DataFrame:
    """Where each run stopped, and where the energy run first `certifies` each goal."""
    certified = history[(history.driver == "energy") & (history.eta <= history.allowed_error)]
    stages = [certified.drop_duplicates(_RUN).assign(action="certifies"), last_steps(history)]
    table = pd.concat(stages).rename(columns={"action": "stage", "step": "steps"})
    table = table.sort_values(_RUN, ascending=[True, True, False, True], kind="stable")
    relative = ["relative_error", "relative_eta", "relative_energy_bound"]
    return table[[*_RUN, "stage", "steps", *_COST, *relative]]


def stage_table(history: pd.DataFrame) -> pd.DataFrame:
    """The seconds of each run's stages, and those of the store that a case's runs share."""
    table = last_steps(history).sort_values(_RUN).rename(columns={"step": "steps"})
    return table.reindex(columns=[*_RUN, "steps", *_STAGES, "store_seconds"])


def race_curves(history: pd.DataFrame, certified: pd.DataFrame) -> pd.DataFrame:
    """Each method's guaranteed relative error, for the value that it reports, against its work."""
    loops = history.assign(
        method=history.enrichment.where(history.driver == "goal", "energy"),
        relative_bound=history.relative_eta,
        tolerance=history.allowed_error / history.q_reference.abs(),
    )
    tolerances = loops.drop_duplicates(["case", "goal"])[["case", "goal", "tolerance"]]
    curves = pd.concat([certified.merge(tolerances).assign(method="certify"), loops])
    return curves[["case", "goal", "method", "seconds", "relative_bound", "tolerance"]]


def race_table(curves: pd.DataFrame) -> pd.DataFrame:
    """Where each method first meets the tolerance."""
    met = curves[curves.relative_bound <= curves.tolerance].drop(columns="tolerance")
    keys = ["case", "goal", "method"]
    return met.drop_duplicates(keys).sort_values(keys)


def effectivity_table(history: pd.DataFrame, starts: pd.DataFrame) -> pd.DataFrame:
    """The effectivities with a handbook on the whole domain.

    The stages are a loop's `first` and `last` step, and the `start` mesh of section 6.
    """
    runs = history[(history.driver == "goal") & (history.enrichment == "domain")]
    stages = {
        "first": runs[runs.step == 0],
        "last": last_steps(runs),
        "start": starts[starts.enrichment == "domain"],
    }
    table = pd.concat([rows.assign(stage=stage) for stage, rows in stages.items()])
    columns = ["stage", "effectivity", "cancelled", "relative_error", "fine_dofs", "handbook_dofs"]
    table = table.sort_values(["case", "goal"], kind="stable")
    return table[["case", "goal", *columns, "handbook_seconds"]]


def extent_table(starts: pd.DataFrame) -> pd.DataFrame:
    """The effectivity and the cost on the starting mesh, for each size of Ω₁."""
    sharpness = ["inner_patches", "effectivity", "cauchy_schwarz_effectivity", "cancelled"]
    cost = ["handbook_dofs", "handbook_seconds", "bound_seconds"]
    table = starts.sort_values(["case", "goal", "inner_patches"], kind="stable")
    return table[["case", "goal", "enrichment", *sharpness, *cost]]


def estimate_table(variants: pd.DataFrame) -> pd.DataFrame:
    """Each estimate over the true error. The indicator keeps its sign: below 1 it is too small."""
    table = variants.assign(
        dwr_indicator_effectivity=variants.dwr_indicator
        / (variants.q_reference - variants.q_msfem),
        sharp_effectivity=variants.effectivity,
    ).sort_values(["case", "goal"], kind="stable")
    ratios = [f"{name}_effectivity" for name in ("dwr_indicator", "cauchy_schwarz", "sharp")]
    keys = ["case", "goal", "variant", "coarse_dofs"]
    return table[[*keys, "relative_error", *ratios, "cancelled", "lower", "upper"]]


def variant_table(variants: pd.DataFrame) -> pd.DataFrame:
    """Each variant's energy error and its bound."""
    rows = variants.drop_duplicates(["case", "variant"])
    return rows[["case", "variant", "coarse_dofs"]].assign(
        relative_energy_error=rows.energy_error / rows.energy_norm,
        relative_energy_bound=rows.relative_energy_bound,
        effectivity=rows.energy_bound / rows.energy_error,
    )


def write_csv(path: str | Path, table: pd.DataFrame) -> None:
    """Write the table with its bounds rounded outwards, so that they still hold as printed."""
    columns = [[_cell(name, value) for value in table[name]] for name in table.columns]
    files.write_csv(path, [table.columns, *zip(*columns, strict=True)])


def _cell(column: str, value: object) -> str:
    if isinstance(value, str):
        return files.guarded(value)
    if pd.isna(value):
        return ""
    return _printed(column, plain_zero(value)) if isinstance(value, float) else str(value)


def _printed(column: str, number: float) -> str:
    digits = _VALUE_DIGITS if column in _VALUES else _DIGITS
    if column == "lower":
        return rounded_down(number, digits)
    return rounded_up(number, digits) if column in _UPPER_BOUNDS else f"{number:.{digits}g}"


def read_csv(path: str | Path) -> pd.DataFrame:
    """A written table. Names stay text, even those that look like numbers or missing values."""
    names = "case", "goal", "enrichment", "variant", "method"
    return pd.read_csv(path, converters=dict.fromkeys(names, files.unguarded))
