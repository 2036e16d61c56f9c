"""Dörfler's marking takes the fewest entries, and cuts keep every line."""

import numpy as np
from numpy.testing import assert_allclose

from msfem.spaces.marking import grade, grade_repeatedly, halve, mark_bulk, mark_slabs


def test_bulk_marking_takes_the_fewest_entries_that_hold_the_fraction():
    errors = np.array([1.0, 5.0, 0.0, 3.0, 1.5])
    assert np.flatnonzero(mark_bulk(errors, 0.7)).tolist() == [1, 3]
    assert np.flatnonzero(mark_bulk(errors, 1.0)).tolist() == [0, 1, 3, 4]
    assert not mark_bulk(np.zeros(3), 0.5).any()


def test_slabs_that_tie_are_marked_together_and_cheap_ones_first():
    errors = [np.array([1.0, 0.1, 1 - 1e-9]), np.array([1.5]), np.array([0.1, 0.1])]
    marked = mark_slabs(errors, 0.2, costs=[1, 2, 1])
    assert [along.tolist() for along in marked] == [[True, False, True], [False], [False, False]]


def test_marked_slabs_are_cut_towards_singular_lines_or_else_halved():
    lines, marked = np.arange(5.0), np.array([True, True, True, False])
    assert_allclose(halve(lines, marked), [0, 0.5, 1, 1.5, 2, 2.5, 3, 4])
    assert_allclose(grade(lines, marked, lines == 1, 0.2), [0, 0.8, 1, 1.2, 2, 2.5, 3, 4])


def test_repeated_grading_leaves_out_layers_that_a_narrow_slab_cannot_hold():
    lines = grade_repeatedly(np.array([0, 1, 1.1]), np.array([0, 2, 0]), 0.2)
    assert_allclose(lines, [0, 0.8, 0.96, 1, 1.04, 1.1])
