"""The pass over the principal scores, and the moments that it gives an estimator."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.sums import lagged
from xdenoise._models.denoise.sums.anomalies import Centring, Mask
from xdenoise._models.denoise.sums.far import FarSums
from xdenoise._models.denoise.sums.lagged import LaggedSums, lagged_sums
from xdenoise._models.denoise.sums.sketch import Piece, Sketcher
from xdenoise._models.denoise.types import EigenSpectrum, Moments, Plan
from xdenoise._runtime.layout import EVERY, Block, strips

_UNTURNED = 1e-10
"""A rotation this near the identity is not worth its products, at every lag."""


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
    sketch: tuple[Piece, ...]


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
    sketcher: Sketcher
    regress: bool = False

    def __call__(self, block: Block, start: int) -> tuple[ScoreSums | None, CrossSums | None]:
        """Return the sums of one block."""
        # Each score's steps lie together, which suits this product and the lagged ones.
        scores = np.zeros((len(block), len(self.encoder)), self.centring.dtype, order="F")
        present, parts = np.zeros(len(block), dtype=bool), strips(block)
        reach = self.plan.max_damped_lag if self.plan else 0
        traces, over_space = np.zeros(reach + 1), np.zeros(())
        for cells in parts:
            values, seen = self.centring(block[:, cells], cells, start)
            scores += (self.encoder[:, cells] @ values.T).T
            present |= seen
            if self.plan is not None:
                traces[1:] += lagged.traces(self._scaled(values, cells), len(block), reach)
                over_space = over_space + self.sketcher.over_space(values, cells)
        sums = None
        if self.plan is not None:
            head, tail = (
                self._scaled(self.centring(block[at : at + reach], EVERY, start + at)[0], EVERY)
                for at in (0, max(len(block) - reach, 0))
            )
            summed = LaggedSums(traces, head, tail, tuple(range(reach + 1)))
            piece = self.sketcher.piece(present, scores, over_space, start)
            sums = score_sums(scores, present, summed, self.plan, (piece,))
        if not self.regress:
            return sums, None

        cross = np.empty(self.encoder.shape, scores.dtype)
        for cells in reversed(parts):
            if cells is not parts[-1]:
                values = self.centring(block[:, cells], cells, start)[0]
            np.matmul(scores.T, values, out=cross[:, cells])
        wide = scores.astype(float, copy=False)
        return sums, CrossSums(wide.T @ wide, cross)

    def _scaled(self, values: Array, cells: slice) -> Array:
        scale = self.scale[cells].astype(values.dtype)
        return values if (scale == 1).all() else values * scale


def score_sums(
    scores: Array, present: Mask, traces: LaggedSums, plan: Plan, sketch: tuple[Piece, ...]
) -> ScoreSums:
    """Sum what the plan asks for over one block of scores."""
    leading = scores[:, : plan.n_working]
    squared_norm = np.einsum("tk,tk->t", leading, leading).astype(float)
    weight = outliers.damping(squared_norm, plan.n_working)
    damped = scores * weight[:, None].astype(scores.dtype)
    return ScoreSums(
        lagged_sums(
            scores, plan.max_damped_lag if plan.keep_scores else plan.max_lag, plan.n_crossed
        ),
        lagged_sums(damped, plan.max_damped_lag, plan.n_crossed),
        lagged_sums(outliers.energy(squared_norm, weight), plan.max_damped_lag),
        lagged_sums(present[:, None].astype(float), plan.max_lag),
        traces,
        (np.ones(len(damped), damped.dtype) @ damped).astype(float),
        (scores,) if plan.keep_scores else (),
        FarSums.of(damped if plan.damp_far else scores, present, plan) if plan.far_lags else None,
        sketch,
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
            first.sketch + second.sketch,
        )
    if (one := early[1]) and (two := late[1]):
        regression = CrossSums(one.scores + two.scores, one.cross + two.cross)
    return moments, regression


def to_moments(sums: ScoreSums, rotation: Array, spectrum: EigenSpectrum, plan: Plan) -> Moments:
    """Return the moments of the scores `z @ rotation`, which must have unit covariance."""
    n_steps = spectrum.n_steps
    pairs = sums.pairs.sums[:, 0, 0]
    damped_mean = sums.damped_total / n_steps
    damped = sums.damped.matrices()
    damped = damped - pairs[: len(damped), None, None] * np.outer(damped_mean, damped_mean)

    def rotated(products: Array) -> Array:
        return (products if unturned else rotation.T @ products @ rotation) / n_steps

    unturned = np.abs(rotation - np.eye(*rotation.shape)).max() < _UNTURNED
    unturned &= rotation.shape[0] == rotation.shape[1]
    return Moments(
        spectrum,
        min(plan.n_working, rotation.shape[1]),
        rotated(sums.lagged.matrices()),
        rotated(damped),
        sums.energy.sums / n_steps,
        np.array([spectrum.total, *sums.traces.sums[1:] / n_steps]),
        pairs,
        np.concatenate(sums.scores) @ rotation if plan.keep_scores else None,
        far=sums.far.moments(rotation, plan) if sums.far else None,
    )
