"""The pass over the principal scores, and the moments that it gives an estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._blocks.gaps import factor_model
from xdenoise._blocks.runtime.layout import EVERY, Block, patches, strips
from xdenoise._blocks.sums import lagged
from xdenoise._blocks.sums.far import FarSums
from xdenoise._blocks.sums.lagged import LaggedSums, lagged_sums
from xdenoise._estimators.stats import outliers
from xdenoise._estimators.types import Array, EigenSpectrum, Moments, Plan

Reader = Callable[[slice, slice], tuple[Array, Any]]


@dataclass(frozen=True)
class Centring:
    """How a pass turns a block into anomalies without NaN."""

    mean: Array
    dtype: np.dtype[Any]
    masked: bool
    """Whether any value is missing."""
    gap_model: factor_model.GapModel | None = None
    small_mean: bool = False
    """Whether rounding the mean to `dtype` is harmless beside each cell's own spread."""

    def reader(self, block: Block) -> Reader:
        """Return a function that gives a part's anomalies, and which of its steps hold data."""
        if self.gap_model is None:
            mean = self.mean.astype(self.dtype) if self.small_mean else self.mean
            return lambda steps, cells: self._part(block[steps, cells], mean[cells])
        values, present = factor_model.fill(block, self.gap_model, self.dtype)
        if self.mean is not self.gap_model.mean:
            values -= np.nan_to_num(self.mean - self.gap_model.mean).astype(self.dtype)
            values[~present] = 0
        return lambda steps, cells: (values[steps, cells], present[steps])

    def _part(self, part: Block, mean: Array) -> tuple[Array, Any]:
        if not self.masked:
            return factor_model.anomalies(part, mean, self.dtype), np.ones(len(part), dtype=bool)
        values, missing = factor_model.zero_filled(part, mean, self.dtype)
        return values, ~missing.all(axis=1)


@dataclass(frozen=True)
class ScoreSums:
    """The sums behind `Moments`, over a run of steps."""

    lagged: LaggedSums
    damped: LaggedSums
    energy: LaggedSums
    pairs: LaggedSums
    traces: LaggedSums
    """Lag 0 is not summed: the spectrum has it."""
    damped_total: Array
    scores: tuple[Array, ...]
    far: FarSums | None


@dataclass(frozen=True)
class CrossSums:
    """The sums that regress the cells on the scores."""

    scores: Array
    """`Σ z z'`."""
    cross: Array
    """`Σ z y'`."""


@dataclass(frozen=True)
class ScorePass:
    """The kernel of a pass. It sums moments if it has a `plan`, and regresses if asked to."""

    centring: Centring
    encoder: Array
    """Scores by cells."""
    scale: Array
    plan: Plan | None
    regress: bool = False
    store: Array | None = None
    """Receives the scores of a panel in memory, with NaN at empty steps."""

    def __call__(self, block: Block, start: int) -> tuple[ScoreSums | None, CrossSums | None]:
        """Return the sums of one block."""
        scores = np.zeros((len(block), len(self.encoder)), self.centring.dtype)
        present = np.zeros(len(block), dtype=bool)
        read = self.centring.reader(block)
        reach = self.plan.max_damped_lag if self.plan else 0
        traces = np.zeros(reach + 1)
        scale = None if (self.scale == 1).all() else self.scale.astype(scores.dtype)

        def scaled(values: Array, cells: slice) -> Array:
            return values if scale is None else values * scale[cells]

        for steps, cells in patches(block):
            length = steps.stop - steps.start
            values, seen = read(slice(steps.start, steps.stop + reach), cells)
            scores[steps] += (self.encoder[:, cells] @ values[:length].T).T  # the faster way round
            present[steps] |= seen[:length]
            if self.plan is not None:
                traces[1:] += lagged.traces(scaled(values, cells), length, reach)
        sums = None
        if self.plan is not None:
            ends = (slice(reach), slice(-reach, None))
            head, tail = (scaled(read(steps, EVERY)[0], EVERY).copy() for steps in ends)
            sums = score_sums(scores, present, LaggedSums(traces, head, tail), self.plan)
        if self.store is not None:
            self.store[start : start + len(block)] = scores
            self.store[start + np.flatnonzero(~present)] = np.nan
        if not self.regress:
            return sums, None

        cross = np.empty(self.encoder.shape, scores.dtype)
        for cells in strips(block):
            np.matmul(scores.T, read(EVERY, cells)[0], out=cross[:, cells])
        wide = scores.astype(float)
        return sums, CrossSums(wide.T @ wide, cross)


def score_sums(scores: Array, present: Any, traces: LaggedSums, plan: Plan) -> ScoreSums:
    """Sum what the plan asks for over one block of scores."""
    leading = scores[:, : plan.n_working]
    squared_norm = np.vecdot(leading, leading).astype(float)
    weight = outliers.damping(squared_norm, plan.n_working)
    damped = scores * weight[:, None].astype(scores.dtype)
    plain = lagged_sums(scores, plan.max_lag)
    return ScoreSums(
        plain,
        lagged.reweighted(plain, scores, damped, weight, plan.max_damped_lag),
        lagged_sums(outliers.energy(squared_norm, weight), plan.max_damped_lag),
        lagged_sums(present[:, None].astype(float), plan.max_lag),
        traces,
        (np.ones(len(damped), damped.dtype) @ damped).astype(float),
        (scores,) if plan.keep_scores else (),
        FarSums.of(damped if plan.damp_far else scores, present, plan) if plan.far_lags else None,
    )


_Sums = tuple[ScoreSums | None, CrossSums | None]


def merge(early: _Sums, late: _Sums) -> _Sums:
    """Combine the results of `ScorePass` on two neighbouring runs of steps."""
    moments = regression = None
    if (first := early[0]) and (second := late[0]):
        moments = ScoreSums(
            lagged.merge(first.lagged, second.lagged),
            lagged.merge(first.damped, second.damped),
            lagged.merge(first.energy, second.energy),
            lagged.merge(first.pairs, second.pairs),
            lagged.merge(first.traces, second.traces),
            first.damped_total + second.damped_total,
            first.scores + second.scores,
            first.far.merge(second.far) if first.far and second.far else None,
        )
    if (one := early[1]) and (two := late[1]):
        regression = CrossSums(one.scores + two.scores, one.cross + two.cross)
    return moments, regression


def to_moments(sums: ScoreSums, rotation: Array, spectrum: EigenSpectrum, plan: Plan) -> Moments:
    """Return the moments of the scores `z @ turn`, which must have unit covariance."""
    n_steps = spectrum.n_steps
    pairs = sums.pairs.sums[:, 0, 0]
    damped_mean = sums.damped_total / n_steps
    damped = sums.damped.sums
    damped = damped - pairs[: len(damped), None, None] * np.outer(damped_mean, damped_mean)
    return Moments(
        spectrum,
        min(plan.n_working, rotation.shape[1]),
        rotation.T @ sums.lagged.sums @ rotation / n_steps,
        rotation.T @ damped @ rotation / n_steps,
        sums.energy.sums / n_steps,
        np.array([spectrum.total, *sums.traces.sums[1:] / n_steps]),
        pairs,
        np.concatenate(sums.scores) @ rotation if plan.keep_scores else None,
        far=sums.far.moments(rotation, plan) if sums.far else None,
    )
