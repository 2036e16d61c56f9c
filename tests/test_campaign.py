"""A small share of the campaign: each family through each route."""

import pytest
from campaign import FAMILIES, ROUTES, trial

BY_UPSCALE = [f for f in FAMILIES if f.endswith(("image", "volume", "channel", "upscale"))]
NAMES = list(FAMILIES)
PLAIN, ON_CELLS = NAMES[: NAMES.index("fixed regions")], NAMES[NAMES.index("fixed regions") :]
CASES = [(f, route) for f in PLAIN for route in list(ROUTES)[: 1 if f in BY_UPSCALE else None]]


@pytest.mark.parametrize(("family", "route"), CASES)
def test_intervals_hold_the_known_answers(family, route):
    for seed in range(1 + min(FAMILIES[family][1] - 1, 4)):
        assert trial(seed, family, route)[-1] == "", seed


@pytest.mark.parametrize("family", ON_CELLS)
def test_intervals_hold_the_known_answers_under_any_conditions(family):
    for seed, route in enumerate(list(ROUTES)[:4], start=10 * ON_CELLS.index(family)):
        assert trial(seed, family, route)[-1] == "", seed


def test_shares_are_percentages():
    assert sum(share for _, share in FAMILIES.values()) == sum(ROUTES.values()) == 100
