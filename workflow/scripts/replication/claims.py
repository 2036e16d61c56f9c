"""The claims of the paper's section 6, each judged by a rule that docs/replication.md states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from replication.markdown import effectivity, markdown_table, percent
from replication.records import NEAR_LAYERS

_CLOSE_EFFECTIVITY = 0.1
_CLOSE_FACTOR = 1.5
_MUCH_COARSER = 2

Finding: TypeAlias = tuple[str, str, str]
"""The paper's figure, ours, and the verdict."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """For one goal."""

    paper: Any
    """Its row of the paper's figures."""
    history: pd.DataFrame
    start: pd.Series

    def run(self, enrichment: str = "domain", driver: str = "goal") -> pd.DataFrame:
        return self.history[
            (self.history.driver == driver) & (self.history.enrichment == enrichment)
        ]

    def verdict(self, holds: bool) -> str:
        """On a figure that depends on data which the paper may not give."""
        return _verdict(holds) if self.paper.data_given else "cannot be tested"


def _verdict(holds: bool) -> str:
    return "reproduced" if holds else "differs"


def _is_close(ours: float, theirs: float) -> bool:
    return 1 / _CLOSE_FACTOR <= ours / theirs <= _CLOSE_FACTOR


def _effectivities(evidence: Evidence, enrichment: str) -> tuple[str, str, pd.Series]:
    ends = evidence.run(enrichment).iloc[[0, -1]]
    theirs = evidence.paper.first_effectivity, evidence.paper.last_effectivity
    ours = ", ".join(effectivity(row.effectivity, row.cancelled) for row in ends.itertuples())
    ours += " (at its cap)" * (ends.action.iloc[-1] == "cap")
    return "{:.2f}, {:.2f}".format(*theirs), ours, ends.effectivity - list(theirs)


def upper_bound(evidence: Evidence) -> Iterator[Finding]:
    rows = evidence.history
    held = (rows.error - rows.reference_half_width <= rows.eta).sum()
    yield "always", f"at {held} of {len(rows)} steps", _verdict(held == len(rows))


def local_effectivity(evidence: Evidence) -> Iterator[Finding]:
    if len(evidence.run("local")):
        theirs, ours, gaps = _effectivities(evidence, "local")
        yield theirs, ours, evidence.verdict(gaps.abs().max() <= _CLOSE_EFFECTIVITY)


def domain_effectivity(evidence: Evidence) -> Iterator[Finding]:
    theirs, ours, gaps = _effectivities(evidence, "domain")
    yield theirs, ours, _verdict(gaps.max() <= 0)


def initial_error(evidence: Evidence) -> Iterator[Finding]:
    errors, theirs = (
        (evidence.start.relative_error, evidence.run().relative_error.iloc[0]),
        evidence.paper,
    )
    holds = any(_is_close(error, theirs.first_error) for error in errors)
    yield f"{theirs.first_error:.0%}", ", ".join(map(percent, errors)), evidence.verdict(holds)


def first_gain(evidence: Evidence) -> Iterator[Finding]:
    theirs, ours = evidence.paper, evidence.run().relative_error.tolist()
    if pd.notna(theirs.second_error) and len(ours) > 1:
        holds = _is_close(ours[0], theirs.first_error) and _is_close(ours[1], theirs.second_error)
        claimed = f"{theirs.first_error:.0%} → {theirs.second_error:.0%}"
        yield claimed, " → ".join(map(percent, ours[:2])), evidence.verdict(holds)


def monotone_decrease(evidence: Evidence) -> Iterator[Finding]:
    run = evidence.run()
    error, eta = ((run[column].diff() > 0).sum() for column in ("error", "eta"))
    yield "0, 0", f"{error}, {eta} (of {len(run) - 1})", _verdict(not error and not eta)


def step_count(evidence: Evidence) -> Iterator[Finding]:
    if pd.notna(theirs := evidence.paper.steps):
        last = evidence.run().iloc[-1]
        holds = last.action == "met" and _is_close(last.step, theirs)
        yield f"about {theirs:.0f}", str(last.step), evidence.verdict(holds)


def refinement_order(evidence: Evidence) -> Iterator[Finding]:
    if pd.notna(theirs := evidence.paper.order):
        ours = evidence.run().action.iloc[:-1].unique().tolist()
        yield ", ".join(theirs.split()), ", ".join(ours), evidence.verdict(ours == theirs.split())


def coarser_mesh(evidence: Evidence) -> Iterator[Finding]:
    goal, energy = evidence.run().iloc[-1], evidence.run(driver="energy").iloc[-1]
    ratios = [energy[size] / max(goal[size], 1) for size in ("coarse_dofs", "fine_dofs")]
    ours = "{:,.0f}, {:,.1f}".format(*ratios)
    yield "much coarser", ours, _verdict(min(ratios) >= _MUCH_COARSER)


def local_refinement(evidence: Evidence) -> Iterator[Finding]:
    if evidence.paper.refined_near:
        last = evidence.run().iloc[-1]
        ours = f"{last.refined_near} of {last.refined} within {NEAR_LAYERS} layers"
        yield "all close to ω", ours, _verdict(last.refined_near == last.refined)


_CLAIMS: list[Callable[[Evidence], Iterator[Finding]]] = [
    upper_bound, local_effectivity, domain_effectivity, initial_error, first_gain,
    monotone_decrease, step_count, refinement_order, coarser_mesh, local_refinement,
]  # fmt: skip


def claim_tables(
    paper: pd.DataFrame, history: pd.DataFrame, starts: pd.DataFrame
) -> dict[str, str]:
    """A Markdown table for each claim, on those of the paper's goals that were run."""
    evidence = []
    for figures in paper.itertuples():
        rows, start = (
            t[(t.case == figures.case) & (t.goal == figures.goal)] for t in (history, starts)
        )
        if len(rows):
            evidence.append(Evidence(figures, rows, start.iloc[0]))
    return {
        claim.__name__: markdown_table(
            ["Case", "Goal", "Paper", "Ours", "Verdict"],
            [(e.paper.case, e.paper.goal, *finding) for e in evidence for finding in claim(e)],
        )
        for claim in _CLAIMS
    }
