"""The committed tables hold the truth, the solver still gives them, and the README quotes them."""

import re

import pandas as pd
import pytest
import yaml
from truths import ROOT, overlaps_reference

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.paper.adapt.loop import GoalDriver, adapt
from msfem.paper.adapt.method import Caps, Method
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.offline.hierarchy import GridHierarchy
from replication import markdown
from replication.records import recorded_run
from replication.tables import last_steps, read_csv

TABLES = ROOT / "results/tables"
PAPER_CASES = ["defect_sin", "defect_exp", "flow"]


def table(name):
    rows = read_csv(TABLES / name)
    return rows[rows.case.isin(PAPER_CASES)]


@pytest.mark.parametrize(
    ("case", "goal", "enrichment", "steps"),
    [("flow", "well", "local", 2), ("defect_sin", "centre", "none", 1)],
)
def test_solver_still_gives_the_committed_rows(case, goal, enrichment, steps):
    config = yaml.safe_load((ROOT / "config/config.yaml").read_text())
    problem = read_for_the_paper(ROOT / f"config/cases/{case}.yaml")
    enrichments = {}
    if enrichment != "none":
        enrichments[goal] = Enrichment(Handbook(problem, goal, **config["handbook"]), enrichment)
    given = (
        problem,
        GridHierarchy(problem, config["ladder"]),
        Store(problem.medium),
        GoalDriver(goal),
    )
    run = adapt(*given, enrichments, Method(**config["method"]), Caps(max_steps=steps))
    computed = pd.DataFrame(recorded_run(problem, run, None)[0])
    committed = table("history.csv").query(
        "case == @case and goal == @goal and enrichment == @enrichment and step <= @steps"
    )
    columns = ["q_msfem", "lower", "upper", "eta", "coarse_dofs", "fine_dofs"]
    assert computed[columns].to_numpy() == pytest.approx(committed[columns].to_numpy(), rel=1e-5)


def test_oversampling_is_chosen_and_gains_where_resonance_is_the_largest_error():
    rows = read_csv(TABLES / "history.csv").query("case == 'resonance'")
    # For A = a(x) b(y), the flux is b(y) times the harmonic mean of a. Both means are I₀(1).
    assert ((rows.lower <= 1) & (rows.upper >= 1)).all()
    run = rows.query("driver == 'goal' and enrichment == 'domain'")
    gains = (run.eta / run.eta.shift(-1))[run.action == "over"]
    assert len(gains) and (gains > 1.5).all()
    assert run.action.iloc[-1] == "met"


def test_patches_meet_one_percent_at_every_scale_and_agree_with_the_direct_solves():
    rows = read_csv(TABLES / "scales.csv")
    assert rows[rows.engine == "patches"].inverse_eps.tolist() == [20, 40, 80, 160, 320]
    assert (rows.relative_bound <= 0.01).all()
    scales = rows.groupby("inverse_eps")
    assert (scales.lower.max() <= scales.upper.min()).all()


@pytest.mark.parametrize("name", ["history.csv", "references.csv", "estimates.csv"])
def test_every_interval_overlaps_the_independent_reference(name):
    rows = table(name)
    assert len(rows) >= 5
    for row in rows.itertuples():
        assert overlaps_reference(row.case, row.goal, row.lower, row.upper), row


def test_plain_scikit_fem_agrees_with_each_reference_to_a_tenth_of_the_tolerance():
    rows = read_csv(TABLES / "references.csv")
    assert ((rows.q_scikit_fem - rows.q_reference).abs() <= rows.allowed_error / 10).all()
    assert "| nan | nan |" in markdown.references(rows.drop(columns="q_scikit_fem"))


def test_every_energy_loop_meets_its_tolerance_and_never_gets_much_worse():
    runs = read_csv(TABLES / "history.csv").query("driver == 'energy'")
    assert set(last_steps(runs).action) == {"met"}
    least = runs.groupby(["case", "goal"]).energy_error.cummin()
    # The spaces of two levels are not nested, so a step may lose a little.
    assert (runs.energy_error <= 1.5 * least).all()


def test_eta_bounds_the_error_in_every_row():
    history = table("history.csv")
    assert (history.error - history.reference_half_width <= history.eta).all()


def test_goal_loops_reach_one_percent_with_sharp_bounds_that_the_reference_can_measure():
    driven = table("history.csv").query("driver == 'goal' and enrichment == 'domain'")
    last = last_steps(driven)
    ends = pd.concat([driven[driven.step == 0], last])
    assert len(last) == 5
    assert (last.eta <= 0.01 * last.q_reference.abs()).all()
    assert (ends.effectivity <= 1.10).all()
    assert (ends.error >= 40 * ends.reference_half_width).all()


def test_every_goal_has_a_run_for_each_enrichment():
    runs = last_steps(table("history.csv").query("driver == 'goal'"))
    assert runs.enrichment.value_counts().to_dict() == {"none": 5, "local": 5, "domain": 5}
    assert set(runs[runs.enrichment != "none"].action) == {"met"}


def test_energy_bound_holds_for_every_variant():
    assert (table("variants.csv").effectivity >= 1).all()


def test_replication_page_is_its_template_filled_from_the_tables():
    page = (ROOT / "docs/replication.md").read_text()
    template = (ROOT / "workflow/report/replication.template.md").read_text()
    assert all(prose in page for prose in re.split(r"\$\w+", template))
    assert markdown.effectivities(read_csv(TABLES / "effectivity.csv")) in page


def test_readme_shows_the_current_effectivities():
    assert markdown.effectivities(table("effectivity.csv")) in (ROOT / "README.md").read_text()


def test_committed_results_are_small():
    files = [*TABLES.iterdir(), *(ROOT / "results/figures").rglob("*.png")]
    assert sum(file.stat().st_size for file in files) < 15e6
