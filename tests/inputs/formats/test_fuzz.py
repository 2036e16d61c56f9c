"""The fuzzer's seeds pass its own checks, so that it starts from sound inputs."""

import fuzz
import pytest


@pytest.mark.parametrize("name", fuzz.SEEDS)
def test_seeds_give_values_or_a_refusal(tmp_path, name):
    for seed in fuzz.seeds(name):
        fuzz.target(name, tmp_path)(seed)
