"""The pass over the principal scores, and the moments that it gives an estimator."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._blocks import gaps, lagged
from xdenoise._blocks.lagged import LaggedSums, lagged_sums
from xdenoise._blocks.layout import Block, strips
from xdenoise._estimators import outliers
from xdenoise._estimators.types import Array, Moments, Plan, Spectrum


@dataclass(frozen=True)
class Centring:
    """How a pass turns a block into anomalies without NaN."""

    mean: Array
    dtype: np.dtype[Any]
    masked: bool
    """Whether any value is missing."""
    gap_model: gaps.GapModel | None = None

    def strips(self, block: Block) -> Iterator[tuple[slice, Array, Any]]:
        """Yield runs of cells, their anomalies, and which steps hold data among them."""
        if self.gap_model is not None:
            values, present = gaps.fill(block, self.gap_model, self.dtype)
            if self.mean is not self.gap_model.mean:
                values -= np.nan_to_num(self.mean - self.gap_model.mean).astype(self.dtype)
                values[~present] = 0
            yield slice(None), values, present
            return
        for cells in strips(block):
            if self.masked:
                values, missing = gaps.zero_filled(block[:, cells], self.mean[cells], self.dtype)
                yield cells, values, ~missing.all(axis=1)
            else:
                yield cells, gaps.anomalies(block[:, cells], self.mean[cells], self.dtype), True


@dataclass(frozen=True)
class ScoreSums:
    """The sums behind `Moments`, over a run of steps."""

    lagged: LaggedSums
    damped: LaggedSums
    energy: LaggedSums
    pairs: LaggedSums
    traces: LaggedSums
    damped_total: Array
    scores: tuple[Array, ...]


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

    def __call__(self, block: Block, start: int) -> tuple[ScoreSums | None, CrossSums | None]:
        """Return the sums of one block."""
        scores = np.zeros((len(block), len(self.encoder)), self.centring.dtype)
        present = np.zeros(len(block), dtype=bool)
        traces = []
        # A filled block is one strip, and too costly to make twice.
        kept = list(self.centring.strips(block)) if self.centring.gap_model is not None else None
        for cells, values, seen in kept or self.centring.strips(block):
            scores += (self.encoder[:, cells] @ values.T).T  # the faster way round
            present |= seen
            if self.plan is not None:
                scale = self.scale[cells]
                scaled = values if (scale == 1).all() else values * scale.astype(values.dtype)
                traces.append(lagged_sums(scaled, self.plan.max_damped_lag, trace=True))
        sums = None
        if self.plan is not None:
            sums = score_sums(scores, present, lagged.join_traces(traces), self.plan)
        if not self.regress:
            return sums, None

        cross = np.empty(self.encoder.shape, scores.dtype)
        for cells, values, _ in kept or self.centring.strips(block):
            np.matmul(scores.T, values, out=cross[:, cells])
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
    )


def series(blocks: tuple[Array, ...], turn: Array, rows: Array) -> Array:
    """Apply `rows` to the kept scores, turned as in `to_moments`."""
    weights = (turn @ rows.T).astype(blocks[0].dtype)
    return np.concatenate([block @ weights for block in blocks])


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
        )
    if (one := early[1]) and (two := late[1]):
        regression = CrossSums(one.scores + two.scores, one.cross + two.cross)
    return moments, regression


def to_moments(sums: ScoreSums, turn: Array, spectrum: Spectrum, plan: Plan) -> Moments:
    """Return the moments of the scores `z @ turn`, which must have unit covariance."""
    n_steps = spectrum.n_steps
    pairs = sums.pairs.sums[:, 0, 0]
    damped_mean = sums.damped_total / n_steps
    damped = sums.damped.sums
    damped = damped - pairs[: len(damped), None, None] * np.outer(damped_mean, damped_mean)
    return Moments(
        spectrum,
        min(plan.n_working, turn.shape[1]),
        turn.T @ sums.lagged.sums @ turn / n_steps,
        turn.T @ damped @ turn / n_steps,
        sums.energy.sums / n_steps,
        sums.traces.sums / n_steps,
        pairs,
        np.concatenate(sums.scores) @ turn if plan.keep_scores else None,
    )
