"""The verdicts of the replication page, on runs that are made up to earn each of them."""

import pandas as pd

from replication.claims import claim_tables
from replication.tables import cost_table

PAPER = {
    "case": "c",
    "goal": "g",
    "data_given": True,
    "first_effectivity": 1.1,
    "last_effectivity": 1.05,
    "first_error": 0.25,
    "second_error": 0.1,
    "steps": 2,
    "order": "micro macro",
    "refined_near": True,
}


def history(**changes):
    common = {"case": "c", "goal": "g", "enrichment": "domain", "reference_half_width": 0.0}
    common |= {"cancelled": False, "refined": 3, "refined_near": 3, "allowed_error": 0.01}
    common |= {"step": [0, 1, 2], "action": ["micro", "macro", "met"], "local_solves": 1}
    common |= {"online_seconds": 3.0, "offline_seconds": 4.0}
    common |= {"handbook_seconds": 4.0, "store_seconds": 4.0}
    errors = pd.Series([0.3, 0.1, 0.005])
    goal = {"driver": "goal", "error": errors, "relative_error": errors, "eta": 1.02 * errors}
    goal |= {"effectivity": 1.02, "coarse_dofs": 10, "fine_dofs": 100, "handbook_dofs": 5}
    energy = goal | {"driver": "energy", "coarse_dofs": [10, 20, 40], "fine_dofs": 900}
    energy |= {"eta": [0.5, 0.008, 0.006], "error": 0.001}
    return pd.concat([pd.DataFrame(common | goal | changes), pd.DataFrame(common | energy)])


def verdicts(runs, **paper):
    tables = claim_tables(pd.DataFrame([PAPER | paper]), runs, runs.head(1))
    return {
        name: table.split("|")[-2].strip() for name, table in tables.items() if "| c |" in table
    }


def test_runs_like_the_papers_reproduce_every_claim():
    assert set(verdicts(history()).values()) == {"reproduced"}


def test_each_departure_changes_its_own_verdict():
    for change, claims in (
        ({"effectivity": 1.07}, {"domain_effectivity"}),
        ({"error": [0.3, 0.31, 0.005]}, {"monotone_decrease", "upper_bound"}),
        ({"action": ["macro", "micro", "met"]}, {"refinement_order"}),
        ({"fine_dofs": 800}, {"coarser_mesh"}),
        ({"refined": 4}, {"local_refinement"}),
        ({"online_seconds": 4.0}, {"cheap_online"}),
    ):
        assert {k for k, v in verdicts(history(**change)).items() if v == "differs"} == claims


def test_figures_on_data_that_the_paper_lacks_cannot_be_tested():
    judged = verdicts(history(), data_given=False)
    assert (judged["initial_error"], judged["upper_bound"]) == ("cannot be tested", "reproduced")


def test_energy_run_is_charged_only_until_it_first_certifies_the_goal():
    table = cost_table(history().assign(relative_eta=0.0, relative_energy_bound=0.0))
    assert table.query("stage == 'certifies'").coarse_dofs.tolist() == [20]
