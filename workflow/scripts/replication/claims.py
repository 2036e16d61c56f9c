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
_CHEAP = 0.1

Finding: TypeAlias = tuple[str, str, str]
"""The paper's figure, ours, and the verdict."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the paper says of one goal, and our runs on it."""

    paper: Any
    """The goal's row of config/paper_claims.csv."""
    history: pd.DataFrame
    start: pd.Series
    """The goal's row on the starting mesh of the paper's section 6."""

    def run(self, enrichment: str = "domain", driver: str = "goal") -> pd.DataFrame:
        """The steps of one adaptive loop."""
        return self.history[
            (self.history.driver == driver) & (self.history.enrichment == enrichment)
        ]

    def verdict(self, holds: bool) -> str:
        """The verdict on a figure that depends on data which the paper may not give."""
        return _verdict(holds) if self.paper.data_given else "cannot be tested"


def _verdict(holds: bool) -> str:
    return "reproduced" if holds else "differs"


def _is_close(ours: float, theirs: float) -> bool:
    return 1 / _CLOSE_FACTOR <= ours / theirs <= _CLOSE_FACTOR


def _effectivities(evidence: Evidence, enrichment: str) -> tuple[str, str, pd.Series]:
    """The paper's first and last effectivity, ours, and by how much ours are larger."""
    ends = evidence.run(enrichment).iloc[[0, -1]]
    theirs = evidence.paper.first_effectivity, evidence.paper.last_effectivity
    ours = ", ".join(effectivity(row.effectivity, row.cancelled) for row in ends.itertuples())
    if ends.action.iloc[-1] == "cap":
        ours += " (at its cap)"
    return "{:.2f}, {:.2f}".format(*theirs), ours, ends.effectivity - list(theirs)


def upper_bound(evidence: Evidence) -> Iterator[Finding]:
    """The claim that η^Q is never below the true error."""
    rows = evidence.history
    bounded = (rows.error - rows.reference_half_width <= rows.eta).sum()
    yield "always", f"at {bounded} of {len(rows)} steps", _verdict(bounded == len(rows))


def local_effectivity(evidence: Evidence) -> Iterator[Finding]:
    """The paper's effectivities, against ours with its own handbook."""
    if len(evidence.run("local")):
        theirs, ours, gaps = _effectivities(evidence, "local")
        yield theirs, ours, evidence.verdict(gaps.abs().max() <= _CLOSE_EFFECTIVITY)


def domain_effectivity(evidence: Evidence) -> Iterator[Finding]:
    """The paper's effectivities, which ours must not exceed with a whole handbook."""
    theirs, ours, gaps = _effectivities(evidence, "domain")
    yield theirs, ours, _verdict(gaps.max() <= 0)


def initial_error(evidence: Evidence) -> Iterator[Finding]:
    """The paper's first error, against ours on its starting mesh and at our first step."""
    theirs = evidence.paper
    errors = evidence.start.relative_error, evidence.run().relative_error.iloc[0]
    holds = any(_is_close(error, theirs.first_error) for error in errors)
    yield f"{theirs.first_error:.0%}", ", ".join(map(percent, errors)), evidence.verdict(holds)


def first_gain(evidence: Evidence) -> Iterator[Finding]:
    """The fall of the error in the first step."""
    theirs, ours = evidence.paper, evidence.run().relative_error.tolist()
    if pd.notna(theirs.second_error) and len(ours) > 1:
        holds = _is_close(ours[0], theirs.first_error) and _is_close(ours[1], theirs.second_error)
        claimed = f"{theirs.first_error:.0%} → {theirs.second_error:.0%}"
        yield claimed, " → ".join(map(percent, ours[:2])), evidence.verdict(holds)


def monotone_decrease(evidence: Evidence) -> Iterator[Finding]:
    """The claim that neither the error nor its bound ever rises."""
    run = evidence.run()
    error, eta = ((run[column].diff() > 0).sum() for column in ("error", "eta"))
    yield "0, 0", f"{error}, {eta} (of {len(run) - 1})", _verdict(not error and not eta)


def step_count(evidence: Evidence) -> Iterator[Finding]:
    """The number of steps that meet the tolerance."""
    if pd.notna(theirs := evidence.paper.steps):
        last = evidence.run().iloc[-1]
        holds = last.action == "met" and _is_close(last.step, theirs)
        yield f"about {theirs:.0f}", str(last.step), evidence.verdict(holds)


def refinement_order(evidence: Evidence) -> Iterator[Finding]:
    """The order in which the three parameters are first refined."""
    if pd.notna(theirs := evidence.paper.order):
        ours = evidence.run().action.iloc[:-1].unique().tolist()
        yield ", ".join(theirs.split()), ", ".join(ours), evidence.verdict(ours == theirs.split())


def coarser_mesh(evidence: Evidence) -> Iterator[Finding]:
    """The claim that a goal's loop ends on a much coarser mesh than the energy's."""
    goal, energy = evidence.run().iloc[-1], evidence.run(driver="energy").iloc[-1]
    ratios = [energy[size] / max(goal[size], 1) for size in ("coarse_dofs", "fine_dofs")]
    ours = "{:,.0f}, {:,.1f}".format(*ratios)
    yield "much coarser", ours, _verdict(min(ratios) >= _MUCH_COARSER)


def local_refinement(evidence: Evidence) -> Iterator[Finding]:
    """The claim that only patches close to the goal's region are refined."""
    if evidence.paper.refined_near:
        last = evidence.run().iloc[-1]
        ours = f"{last.refined_near} of {last.refined} within {NEAR_LAYERS} layers"
        yield "all close to ω", ours, _verdict(last.refined_near == last.refined)


def cheap_online(evidence: Evidence) -> Iterator[Finding]:
    """The claim that a step's online work is cheap beside the offline work that it rests on."""
    for enrichment in ("local", "domain"):
        for last in evidence.run(enrichment).tail(1).itertuples():
            online = last.online_seconds / (last.step + 1)
            offline = last.store_seconds + last.handbook_seconds + last.offline_seconds
            ours = f"{enrichment}: {online:.2f} s against {offline:.0f} s"
            yield "inexpensive", ours, _verdict(online <= _CHEAP * offline)


_CLAIMS: list[Callable[[Evidence], Iterator[Finding]]] = [
    upper_bound, local_effectivity, domain_effectivity, initial_error, first_gain,
    monotone_decrease, step_count, refinement_order, coarser_mesh, local_refinement,
    cheap_online,
]  # fmt: skip


def claim_tables(
    paper: pd.DataFrame, history: pd.DataFrame, starts: pd.DataFrame
) -> dict[str, str]:
    """A Markdown table for each claim, on those of the paper's goals that were run."""
    evidence = []
    for figures in paper.itertuples():
        rows = history[(history.case == figures.case) & (history.goal == figures.goal)]
        start = starts[(starts.case == figures.case) & (starts.goal == figures.goal)]
        if len(rows):
            evidence.append(Evidence(figures, rows, start.iloc[0]))
    tables = {}
    for claim in _CLAIMS:
        findings = [
            (e.paper.case, e.paper.goal, *finding) for e in evidence for finding in claim(e)
        ]
        header = ["Case", "Goal", "Paper", "Ours", "Verdict"]
        tables[claim.__name__] = markdown_table(header, findings)
    return tables
