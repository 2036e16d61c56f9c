"""A small share of the campaign: each family through each route."""

import pytest
from campaign import FAMILIES, ROUTES, trial


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("route", ROUTES)
def test_intervals_hold_the_known_answers(family, route):
    for seed in range(1 + min(FAMILIES[family][1] // 2, 4)):
        assert trial(seed, family, route)[-1] == "", seed
