"""Learn how far each cell ordinarily strays."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from xdenoise._math.quantiles import quantiles
from xdenoise._math.types import Array, Mask
from xdenoise._models.screen.checks import bursts, departures
from xdenoise._models.screen.checks.evidence import Evidence
from xdenoise._models.screen.spans import running_mean, typical
from xdenoise._models.screen.types import FEWEST_VALUES, Neighbours, Scales

_ROUNDING = 1e-5
"""A smaller size, in scores, says that two cells are copies or that the votes tied."""
_ROUGH_SHARE, _ROUGH_TAIL = 0.8, 3.0
"""While the faults are still in: the highest quantile that is read, and the most that it adds."""
_FEW_SPELLS = 3
"""A record with only so many spells may have shown quiet ones alone, so their scale is doubled."""


def learn(scores: Array, predicted: Array, neighbours: Neighbours, *, screened: bool) -> Scales:
    """Return the scales, from scores that have been `screened` already or still hold faults."""
    ones = np.ones((2, len(scores)))
    blank = Scales(ones[0], ones[0], ones[0], ones, ones, ones, ones)
    coupling = _coupling(Evidence(scores, predicted, neighbours, blank))
    evidence = Evidence(scores, predicted, neighbours, replace(blank, coupling=coupling))
    gauge = _Gauge(evidence.own_move == 0, screened)

    lone_jump = gauge.deviation(np.abs(evidence.own_move), 0.95)
    # Each scale has a floor, for a cell whose neighbours are its copies.
    jump = np.fmax(gauge.deviation(np.abs(evidence.move), 0.95), lone_jump / 20)
    spread = np.fmax(gauge.sides(evidence.residual, 0.99), jump / 2)
    farthest = np.abs(quantiles(evidence.residual, 0.001, 0.999)) / spread * screened

    doubt = _FEW_SPELLS / np.maximum(np.count_nonzero(~np.isnan(scores), axis=1), 1)
    width = departures.SLOW
    slow = gauge.sides(running_mean(evidence.residual, width), 0.95) * (1 + doubt * width)
    slow_spread = np.fmax(slow, spread / width**0.5)
    zigzags = bursts.zigzag(evidence.move)
    spells = [
        gauge.restless(bursts.roughness(zigzags, width)) * (1 + doubt * width)
        for width in bursts.WIDTHS
    ]
    return Scales(
        coupling, jump, lone_jump, spread, slow_spread, farthest, np.fmax(spells, jump / 2)
    )


def _coupling(evidence: Evidence) -> Array:
    """Regress each cell's moves on its prediction's, with the largest of both clipped."""
    reach = 3 * quantiles(np.abs(evidence.own_move), 0.9).T
    moves = np.clip([evidence.own_move, evidence.shared_move], -reach, reach)
    own, shared = np.where(np.isnan(moves).any(axis=0), 0, moves)
    slope = np.vecdot(own, shared) / np.maximum(np.vecdot(shared, shared), _ROUNDING**2)
    return np.clip(slope, 0, 1).astype(float)


@dataclass(frozen=True)
class _Gauge:
    """Measures the size of each cell's series, with its real tails and without its faults."""

    held: Mask
    """Where a value repeats. A dry day says nothing of how much rain varies."""
    screened: bool

    def deviation(self, sizes: Array, share: float) -> Array:
        """Return the least standard deviation that covers both the median and a high quantile."""
        share = share if self.screened else _ROUGH_SHARE
        median, tail = self._median_and_tail(sizes, share)
        at_median, at_tail = (NormalDist().inv_cdf((1 + each) / 2) for each in (0.5, share))
        most = np.inf if self.screened else _ROUGH_TAIL
        return median / at_median * np.clip(tail * at_median / at_tail, 1, most)

    def sides(self, series: Array, share: float) -> Array:
        """Return the deviation below zero and above it. A long fault may fill most of one side."""
        both = np.array([self.deviation(-series, share), self.deviation(series, share)])
        return np.fmax(both, both[::-1] / 3) if self.screened else np.fmin(both, 1.5 * both[::-1])

    def restless(self, sizes: Array) -> Array:
        """Return the size that one spell in 20 exceeds."""
        median, tail = self._median_and_tail(sizes, 0.95)
        return median * (tail if self.screened else np.minimum(typical(tail), _ROUGH_TAIL))

    def _median_and_tail(self, sizes: Array, share: float) -> tuple[Array, Array]:
        """Return each cell's median, and a high quantile as a multiple of that.

        The multiple is held between the network's and twice that. A short record may not show its
        tail, and a heavy tail in one cell alone is more likely its faults.
        """
        counts = ~self.held & (sizes > _ROUNDING)
        median, high = quantiles(np.where(counts, sizes, np.nan), 0.5, share).astype(float)
        median[counts.sum(axis=1) < FEWEST_VALUES // 2] = np.nan
        usual = typical(high / median)
        return median, np.clip(high / median, usual, 2 * usual)
