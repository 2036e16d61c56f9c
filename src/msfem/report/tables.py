"""The tables of the results."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from msfem.digits import rounded_down, rounded_up
from msfem.files import read_json, write_text

_DIGITS = 10
_RUN = ["case", "goal", "driver", "enrichment"]
_HISTORY = [
    *_RUN, "step", "q_msfem", "q_reference", "lower", "upper", "eta", "effectivity", "coarse_dofs",
    "fine_dofs", "handbook_dofs", "error", "reference_half_width", "energy_bound", "energy_norm",
    "macro", "over", "micro", "action",
]  # fmt: skip
_ROUNDING = {
    "lower": rounded_down,
    "upper": rounded_up,
    "eta": rounded_up,
    "energy_bound": rounded_up,
}


def read_rows(paths: Iterable[str | Path]) -> pd.DataFrame:
    return pd.DataFrame([row for path in paths for row in read_json(path, "rows")["rows"]])


def measured(rows: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    """The rows with their error and effectivity, as the reference solves measure them."""
    truth = references.assign(reference_half_width=(references.upper - references.lower) / 2)
    rows = rows.merge(truth[["case", "goal", "q_reference", "reference_half_width"]])
    error = (rows.q_reference - rows.q_msfem).abs()
    return rows.assign(error=error, effectivity=rows.eta / error)


def history_table(runs: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    return measured(runs, references).sort_values([*_RUN, "step"])[_HISTORY]


def last_steps(history: pd.DataFrame) -> pd.DataFrame:
    return history.drop_duplicates(_RUN, keep="last")


def runs_table(history: pd.DataFrame) -> pd.DataFrame:
    """How far each run got. Errors and bounds are relative."""
    last = last_steps(history)
    return last[_RUN].assign(
        stopped=last.action,
        steps=last.step,
        coarse_dofs=last.coarse_dofs,
        fine_dofs=last.fine_dofs,
        handbook_dofs=last.handbook_dofs,
        relative_error=last.error / last.q_reference.abs(),
        relative_eta=last.eta / last.q_reference.abs(),
        relative_energy_bound=last.energy_bound / last.energy_norm,
    )


def effectivity_table(
    first: pd.DataFrame, history: pd.DataFrame, paper: pd.DataFrame
) -> pd.DataFrame:
    """η^Q over the true error at the first and the last step of the goal-driven runs."""
    last = last_steps(history[history.driver == "goal"])
    both = first.merge(last, on=["case", "goal", "enrichment"], suffixes=("_first", "_last"))
    table = both[["case", "goal", "enrichment"]].assign(
        first=both.effectivity_first,
        last=both.effectivity_last,
        steps=both.step,
        first_error=both.error_first / both.q_reference_first.abs(),
        last_error=both.error_last / both.q_reference_last.abs(),
    )
    return table.merge(paper, how="left", on=["case", "goal"]).sort_values(["case", "goal"])


def effectivity_markdown(table: pd.DataFrame) -> str:
    lines = [
        "| Case | Goal | First step | Paper | Last step | Paper | Steps | Error, first → last |",
        "|---|---|---|---|---|---|---|---|",
    ]
    for row in table.itertuples():
        indices = row.first, row.paper_first, row.last, row.paper_last
        cells = [row.case, row.goal, *("" if pd.isna(x) else f"{x:.2f}" for x in indices)]
        cells += [str(row.steps), f"{row.first_error:.1%} → {row.last_error:.2%}"]
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def write_csv(path: str | Path, table: pd.DataFrame) -> None:
    """Bounds are rounded outwards, so that they still hold as printed."""
    table = table.copy()
    for column in _ROUNDING.keys() & set(table.columns):
        table[column] = [_ROUNDING[column](x, _DIGITS) for x in table[column]]
    write_text(path, table.to_csv(index=False, float_format=f"%.{_DIGITS}g", lineterminator="\n"))


def read_csv(path: str | Path) -> pd.DataFrame:
    """Names stay text, even those that look like numbers or missing values."""
    return pd.read_csv(path, converters={"case": str, "goal": str})
