"""Learn how far each cell ordinarily strays."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.screen.checks import bursts, departures
from xdenoise._models.screen.checks.evidence import Evidence
from xdenoise._models.screen.spans import quantiles, running_mean, typical
from xdenoise._models.screen.types import FEWEST_VALUES, Scales

_ROUNDING = 1e-5
"""A smaller size, in scores, says that two cells are copies or that the votes tied."""
_ROUGH_TAIL = 3.0
"""While the faults are still in, a tail may widen a scale by no more than this."""


def learn(scores: Array, predicted: Array, neighbours: Index, *, screened: bool) -> Scales:
    """Return the scales, from scores that have been `screened` already or still hold faults."""
    ones, most = np.ones((2, len(scores))), np.inf if screened else _ROUGH_TAIL
    blank = Scales(ones[0], ones[0], ones[0], ones, ones, ones, ones)
    evidence = Evidence(scores, predicted, neighbours, blank)
    coupling = _coupling(evidence)
    evidence = replace(evidence, scales=replace(blank, coupling=coupling))
    held = evidence.own_move == 0  # a dry day says nothing of how much rain varies

    def quantile(sizes: Array, share: float) -> tuple[Array, Array]:
        return _median_and_tail(np.where(held | ~(sizes > _ROUNDING), np.nan, sizes), share)

    def deviation(sizes: Array, share: float) -> Array:
        """Return the Gaussian's standard deviation that covers both the median and the tail."""
        median, tail = quantile(sizes, share)
        at_median, at_tail = (NormalDist().inv_cdf((1 + each) / 2) for each in (0.5, share))
        return median / at_median * np.clip(tail * at_median / at_tail, 1, most)

    def sides(series: Array, share: float, ratio: float) -> Array:
        both = np.array([deviation(-series, share), deviation(series, share)])
        return np.fmax(both, both[::-1] / ratio)

    lone_jump = deviation(np.abs(evidence.own_move), 0.95)
    jump = np.fmax(deviation(np.abs(evidence.move), 0.95), lone_jump / 20)
    spread = np.fmax(sides(evidence.residual, 0.99, 3), jump / 2)
    slow = sides(running_mean(evidence.residual, departures.SLOW), 0.95, 2)
    slow_spread = np.fmax(slow, spread / departures.SLOW**0.5)
    extremes = np.abs(quantiles(evidence.residual, 0.001, 0.999))
    farthest = extremes / spread if screened else 0 * ones
    zigzags = bursts.zigzag(evidence.move)
    spells = [quantile(bursts.roughness(zigzags, width), 0.95) for width in bursts.WIDTHS]
    roughness = np.fmax([median * np.minimum(tail, most) for median, tail in spells], jump / 2)
    return Scales(coupling, jump, lone_jump, spread, slow_spread, farthest, roughness)


def _coupling(evidence: Evidence) -> Array:
    """Regress each cell's moves on its prediction's, with the largest of both clipped."""
    reach = 3 * quantiles(np.abs(evidence.own_move), 0.9).T
    moves = np.clip([evidence.own_move, evidence.shared_move], -reach, reach)
    own, shared = np.where(np.isnan(moves).any(axis=0), 0, moves)
    slope = np.vecdot(own, shared) / np.maximum(np.vecdot(shared, shared), _ROUNDING**2)
    return np.clip(slope, 0, 1).astype(float)


def _median_and_tail(sizes: Array, share: float) -> tuple[Array, Array]:
    """Return each cell's median, and a high quantile as a multiple of that.

    The multiple is held between the network's and twice that. A short record may not show its
    tail, and a heavy tail in one cell alone is more likely its faults.
    """
    median, high = quantiles(sizes, 0.5, share).astype(float)
    median[np.count_nonzero(~np.isnan(sizes), axis=1) < FEWEST_VALUES // 2] = np.nan
    usual = typical(high / median)
    return median, np.clip(high / median, usual, 2 * usual)
