"""A small share of the campaign: each family through each route, and under transformations."""

import pytest
import questions
import wild
from campaign import FAMILIES, ROUTES, transformed_trial, trial
from transformations import TRANSFORMATIONS

from msfem import read_problem

BY_UPSCALE = [f for f in FAMILIES if f.endswith(("image", "volume", "channel", "upscale"))]
NAMES = list(FAMILIES)
PLAIN, ON_CELLS = NAMES[: NAMES.index("fixed regions")], NAMES[NAMES.index("fixed regions") :]
ON_VOXELS = [
    *(f for f in NAMES if f.endswith("volume")),
    *(f for f in ON_CELLS if not f.startswith(("curved", "formula"))),
]
CASES = [(f, route) for f in PLAIN for route in list(ROUTES)[: 1 if f in BY_UPSCALE else None]]
# The first seed of these families draws a slow problem.
QUICK_SEEDS = {
    "reciprocity": 1,
    "insulated image": 3,
    "periodic sides": 1,
    "curved dirichlet data": 5,
    "mixed conditions": 1,
    "formulas on a ring": 1,
    "graded medium": 2,
}
# For each transformation, a family and a seed that it applies to.
EXAMPLES = {
    "units": ("leakage", 0),
    "origin": ("manufactured", 0),
    "datum": ("robin sides", 0),
    "mirror": ("self-dual tensor", 0),
    "shift": ("self-dual tensor", 0),
    "squares": ("manufactured", 0),
    "roots": ("loaded pocket", 0),
    "one": ("checkerboard", 0),
    "tensor": ("keller", 0),
    "hair": ("layers", 0),
    "flow": ("keller", 0),
    "upscale": ("upscale", 0),
    "cells": ("layers", 0),
    "extrusion": ("strips", 0),
}


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    """On a busy machine, the campaign's limit on time could leave nothing to compare."""
    monkeypatch.setattr(questions, "SECONDS", 60)


@pytest.mark.parametrize(("family", "route"), CASES)
def test_intervals_hold_the_known_answers(family, route):
    for seed in range(1 + min(FAMILIES[family][1] - 1, 4)):
        assert trial(seed, family, route)[-1] == "", seed


@pytest.mark.slow
@pytest.mark.parametrize("family", ON_CELLS)
def test_intervals_hold_the_known_answers_under_any_conditions(family):
    for seed, route in enumerate(list(ROUTES)[:4], start=10 * ON_CELLS.index(family)):
        assert trial(seed, family, route)[-1] == "", seed


@pytest.mark.slow
@pytest.mark.parametrize("family", ON_VOXELS)
def test_intervals_on_small_tiles_and_ranks_hold_the_known_answers(family):
    for seed, route in enumerate(list(ROUTES)[:4], start=10 * ON_VOXELS.index(family)):
        assert trial(seed, family, route, prefers_voxels=True)[-1] == "", seed


def test_shares_are_percentages():
    assert sum(share for _, share in FAMILIES.values()) == sum(ROUTES.values()) == 100


@pytest.mark.slow
@pytest.mark.parametrize("family", [*FAMILIES, *wild.FAMILIES])
def test_intervals_of_one_number_overlap(family):
    _, comparison, fault = transformed_trial(QUICK_SEEDS.get(family, 0), family)
    assert fault == ""
    assert comparison.compared


@pytest.mark.slow
@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_each_transformation_keeps_the_number(name):
    family, seed = EXAMPLES[name]
    _, comparison, fault = transformed_trial(seed, family, [name])
    assert fault == ""
    assert [name] in comparison.compared


def test_a_change_of_a_millionth_is_reported_with_its_problem_files(monkeypatch, tmp_path):
    def strengthen(rng, question):
        for place in question.formulas():
            place.put(f"1.000001*({place.value})")
        return True

    monkeypatch.setitem(TRANSFORMATIONS, "strengthen", strengthen)
    fault = transformed_trial(2, "thin load", ["strengthen"], tmp_path)[-1]
    assert fault.startswith("after strengthen: q is in")
    assert [list(read_problem(path).goals) for path in tmp_path.iterdir()] == [["q"], ["q"]]


def test_a_refusal_with_no_true_cause_is_a_failure(monkeypatch):
    def spoil(rng, question):
        question.keys["coefficient"] = "-1"
        return True

    monkeypatch.setitem(TRANSFORMATIONS, "spoil", spoil)
    assert transformed_trial(0, "layers", ["spoil"])[-1].startswith("after spoil: ProblemError")
