"""Find the faults in some consecutive steps, given the cells' norms."""

import enum
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array, Mask
from xdenoise._models.screen import prediction
from xdenoise._models.screen.checks import bursts, departures, held, pulses
from xdenoise._models.screen.checks.evidence import LONGEST_SPIKE, Evidence
from xdenoise._models.screen.spans import Spans
from xdenoise._models.screen.types import Habits, Norms

Verdicts = NDArray[np.int8]


class Verdict(enum.IntEnum):
    """What a value is. Each has the name of its flag."""

    GOOD = 0
    MISSING = enum.auto()
    OUT_OF_BOUNDS = enum.auto()
    STUCK = enum.auto()
    SPIKE = enum.auto()
    EPISODE = enum.auto()


@dataclass(frozen=True)
class Rules:
    """The user's settings."""

    threshold: float
    limits: tuple[float, float]


def screen(rules: Rules, norms: Norms, values: Array) -> tuple[Array, Verdicts, Array]:
    """Return the good values, the verdicts, and how far each bad value lay from the expected."""
    values = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
    verdicts = check_values(values, norms.habits, rules)
    scores = prediction.to_scores(np.where(verdicts, np.nan, values), norms.units)
    predicted = prediction.predict(scores, norms.neighbours)
    evidence = Evidence(scores, predicted, norms.neighbours, norms.scales)
    astray = _check_shapes(evidence, rules.threshold)
    spans = Spans.of(astray, scores)
    kinds = np.where(spans.length > LONGEST_SPIKE, Verdict.EPISODE, Verdict.SPIKE)
    verdicts[spans.places] += spans.repeat(kinds).astype(np.int8) * astray[spans.places]
    # A cell that the fit lacks keeps its values.
    verdicts[np.isnan(norms.units.centre)[:, None] & (verdicts > Verdict.MISSING)] = Verdict.GOOD
    departure = _departure(values, verdicts, predicted, scores, norms)
    return np.where(verdicts, np.nan, values), verdicts, departure


def out_of_bounds(values: Array, limits: tuple[float, float]) -> Mask:
    """Return the values that pass a limit by more than rounding or unpacking could."""
    low, high = np.array(limits)
    slack = 2 * float(np.finfo(values.dtype).eps)
    return np.asarray((values < low - slack * abs(low)) | (values > high + slack * abs(high)))


def check_values(values: Array, habits: Habits, rules: Rules) -> Verdicts:
    """Return the verdicts that need no other cell."""
    verdicts = np.isnan(values) * np.int8(Verdict.MISSING)
    impossible = out_of_bounds(values, rules.limits) | held.codes(values, habits)
    verdicts[impossible] = Verdict.OUT_OF_BOUNDS
    possible = np.where(impossible, np.nan, values)
    verdicts[held.stuck(possible, habits, rules.threshold)] = Verdict.STUCK
    return verdicts


def _check_shapes(evidence: Evidence, threshold: float) -> Mask:
    scores = evidence.scores
    astray = pulses.find(evidence, threshold).mask(scores)
    for spans in departures.find(evidence, threshold):
        astray[spans.places] = True
    # The edges of those faults would pass for noise.
    rest = replace(evidence, scores=np.where(astray, np.nan, scores))
    evidence.forget()
    for spans in bursts.find(rest, threshold):
        astray[spans.places] = True
    return astray & ~np.isnan(scores)


def _departure(
    values: Array, verdicts: Verdicts, predicted: Array, scores: Array, norms: Norms
) -> Array:
    """Expect the prediction, plus a line through the residuals of the good values around."""
    departure, bad = np.full_like(values, np.nan), verdicts > Verdict.MISSING
    for cell in np.flatnonzero(bad.any(axis=1)).tolist():
        steps, expected = np.flatnonzero(bad[cell]), np.nan_to_num(predicted[cell])
        good = np.flatnonzero((verdicts[cell] == Verdict.GOOD) & ~np.isnan(scores[cell]))
        offset = np.interp(steps, good, (scores[cell] - expected)[good]) if len(good) else 0
        likely = prediction.from_scores(expected[steps] + offset, norms.units, cell)
        departure[cell, steps] = values[cell, steps] - np.nan_to_num(
            likely, nan=norms.units.centre[cell]
        )
    return departure
