"""Solve each problem of a family as it is and transformed. Intervals of one number must overlap.

This needs no known answer. A family that has one is given the overlap to judge.
"""

import re
from types import SimpleNamespace

import equivalents
import motions
import spellings
from questions import Bounds, Question

from msfem import LimitReached, ProblemError

TRANSFORMATIONS = {
    "units": motions.change_units,
    "origin": motions.move_origin,
    "datum": motions.raise_datum,
    "mirror": motions.mirror,
    "shift": motions.shift_period,
    "squares": spellings.respell_squares,
    "roots": spellings.respell_coordinate,
    "one": spellings.multiply_by_one,
    "tensor": spellings.spell_as_tensor,
    "hair": spellings.add_idle_box,
    "flow": equivalents.swap_flow_and_flux,
    "upscale": equivalents.swap_certify_and_upscale,
    "cells": equivalents.add_idle_condition,
    "extrusion": equivalents.extrude,
}
_CHAINS = 2  # for each problem
_MOTIONS = "units", "origin", "datum", "mirror", "shift"
_RESPELLINGS = {"squares", "roots", "one"}
_MAGNITUDE = re.compile("outside 1e-50 to 1e50")
_ENCLOSURE = re.compile("cannot be shown|leaves its value unknown")
_FORMULA_REGION = re.compile("reaches into the region")
_CROWDED = re.compile("too many lines")
_OVERFLOW = re.compile("not finite|overflow")


class Disagreement(AssertionError):
    """A transformed problem has failed. Both questions can be written as problem files."""

    def __init__(self, names, cause, stated, transformed):
        super().__init__(f"after {' + '.join(names)}: {cause}")
        self.stated, self.transformed = stated, transformed


class Unanswered(Exception):
    """A problem as it was drawn has met a documented limit, so there is nothing to compare."""


class Comparison:
    """A solver for the families. It applies the transformations `names`, or else random ones."""

    def __init__(self, rng, names=None):
        self.rng, self.names = rng, names
        self.compared, self.excused = [], []

    def __call__(self, keys):
        return self._overlap(Question.for_certify(keys))

    def tensor(self, medium, boundary, cell_size=None):
        bounds = self._overlap(Question.for_upscale(medium, cell_size, boundary=boundary))
        return {name: ends for name, ends in bounds.items() if "." not in name}

    def upscale(self, medium, direction=None, cell_size=None, **_):
        """The tolerance is the comparison's own, so there is none for the family to miss."""
        goals = self._overlap(Question.for_upscale(medium, cell_size, direction))
        return SimpleNamespace(goals=goals, converged=True)

    def or_refuse(self, keys):
        """Solve a problem that may be ill-posed. If it is refused, it must be after any motion."""
        question = Question.for_certify(keys)
        try:
            self._overlap(question)
        except ProblemError as error:
            for name in _MOTIONS:
                if name in (self.names or _MOTIONS):
                    self._require_refusal(question, name, error)

    def _require_refusal(self, question, name, refusal):
        other = question.copy()
        if not TRANSFORMATIONS[name](self.rng, other):
            return
        try:
            bounds = other.solved(tolerance=0.01, steps=0)
        except ProblemError:
            self.compared.append([name])
        else:
            raise Disagreement([name], f"{bounds}, but it was refused: {refusal}", question, other)

    def _overlap(self, question):
        tolerance = 10.0 ** -int(self.rng.integers(2, 6))
        try:
            bounds = self._solved(question, tolerance)
        except Exception as error:
            if has_true_cause(error, question, names=[]):
                self.excused.append([])
                raise Unanswered from error
            raise
        for _ in range(1 if self.names else _CHAINS):
            other, names = self._transformed(question)
            if not names:
                continue
            try:
                restated = self._solved(other, tolerance)
            except Exception as error:
                if not has_true_cause(error, other, names):
                    raise Disagreement(names, repr(error), question, other) from error
                self.excused.append(names)
                continue
            for goal in bounds.keys() & restated.keys():
                ours, theirs = bounds[goal], restated[goal]
                bounds[goal] = Bounds(max(ours.lower, theirs.lower), min(ours.upper, theirs.upper))
                if bounds[goal].lower > bounds[goal].upper:
                    cause = f"{goal} is in {theirs}, but was in {ours}"
                    raise Disagreement(names, cause, question, other)
            self.compared.append(names)
        return bounds

    def _solved(self, question, tolerance):
        return question.solved(tolerance, steps=int(self.rng.integers(8 - 2 * len(question.axes))))

    def _transformed(self, question):
        """Return the question after those transformations that apply to it, and their names."""
        names = self.names or self.rng.permutation(list(TRANSFORMATIONS)).tolist()
        wanted = len(names) if self.names else self.rng.choice([1, 1, 2, 3])
        applied = []
        for name in names:
            changed = question.copy()
            if len(applied) < wanted and TRANSFORMATIONS[name](self.rng, changed):
                question = changed
                applied.append(name)
        return question, applied


def has_true_cause(error, question, names):
    """Return whether the error names a documented limit that the question may have passed."""
    if not isinstance(error, ProblemError):
        return isinstance(error, LimitReached) and "time" in str(error)
    if _CROWDED.search(str(error)):
        return _has_crowded_lines(question)
    if _MAGNITUDE.search(str(error)):
        return "units" in names
    if _FORMULA_REGION.search(str(error)):
        return "one" in names
    if _ENCLOSURE.search(str(error)):
        return bool(_RESPELLINGS.intersection(names))
    # A 64th power of a length overflows from about 65,000.
    is_long = max(map(question.length, question.axes)) > 30_000
    return bool(_OVERFLOW.search(str(error))) and "roots" in names and is_long


def _has_crowded_lines(question):
    """Return whether three lines lie within a few roundings of each other."""
    for axis in question.axes:
        lines = question.lines(axis)
        for first, third in zip(lines, lines[2:], strict=False):
            if third - first < 1e-15 * abs(first):
                return True
    return False
