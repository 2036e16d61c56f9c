"""A small share of the campaign: each family through each route."""

import pytest
from campaign import FAMILIES, ROUTES, trial

BY_UPSCALE = [f for f in FAMILIES if f.endswith(("image", "volume", "channel", "upscale"))]
CASES = [(f, route) for f in FAMILIES for route in list(ROUTES)[: 1 if f in BY_UPSCALE else None]]


@pytest.mark.parametrize(("family", "route"), CASES)
def test_intervals_hold_the_known_answers(family, route):
    for seed in range(1 + min(FAMILIES[family][1] // 2, 4)):
        assert trial(seed, family, route)[-1] == "", seed
