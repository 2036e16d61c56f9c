"""A mutant matches source text, so a rename would silently end it."""

import pytest
from mutants import MUTANTS, ROOT


@pytest.mark.parametrize(("module", "term", "rest", "tests"), MUTANTS)
def test_mutant_still_applies(module, term, rest, tests):
    source = (ROOT / f"src/msfem/{module}.py").read_text()
    assert term in source
    compile(source.replace(term, rest), module, "exec")
    assert (ROOT / tests.split()[0]).exists()
