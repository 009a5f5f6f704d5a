"""Condition the process on some steps, without their spikes and episodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.prediction.types import Predictor, Steps
from xdenoise._models.repair.process import episodes, series, spikes
from xdenoise._models.repair.process.posterior import Posterior
from xdenoise._models.repair.process.precision import Precision
from xdenoise._runtime.layout import even_slices

_MOST_IN_DOUBLE = 2**21
"""More float32 values than this are solved in float32, which halves their memory."""
_STRIP_VALUES = 2**18
"""The values that are converted at a time, through float64."""


@dataclass(frozen=True)
class Frame:
    """Some steps, as a predictor sees them."""

    predictor: Predictor
    steps: Steps

    @cached_property
    def _functions(self) -> Array:
        return self.predictor.mean.basis(self.steps.times)

    def strips(self) -> Iterator[slice]:
        """Yield a few cells at a time."""
        n_cells, n_time = self.steps.values.shape
        yield from even_slices(n_cells, _STRIP_VALUES // n_time)

    def baseline(self, cells: slice) -> Array:
        """Return what the anomalies depart from, in the model's units."""
        baseline = self.predictor.mean.terms[:, cells].T @ self._functions
        if self.steps.guide is not None:
            baseline += self.steps.guide[cells] / self.predictor.units.scale[cells, None]
        return baseline

    def anomalies(self, cells: slice) -> Array:
        """Return those of the given values, with NaN in the gaps."""
        standard = self.predictor.units.of(cells).standardize(self.steps.values[cells])
        return standard - self.baseline(cells)


@dataclass(frozen=True)
class Solution:
    """The anomalies, with their posterior mean in place of each that is `unknown`."""

    frame: Frame
    anomalies: Array
    unknown: Mask
    """The gaps, the spikes and the episodes."""
    spikes: Mask
    episodes: Mask
    posterior: Posterior


def solve(predictor: Predictor, steps: Steps, threshold: float, tolerance: float) -> Solution:
    """Return the solution, to within `tolerance` standard errors."""
    frame, shape = Frame(predictor, steps), steps.values.shape
    single = steps.values.itemsize <= 4 and steps.values.size > _MOST_IN_DOUBLE
    anomalies, unknown = np.empty(shape, np.float32 if single else float), np.empty(shape, bool)
    for cells in frame.strips():
        strip = frame.anomalies(cells)
        unknown[cells] = np.isnan(strip)
        anomalies[cells] = series.interpolate(strip, unknown[cells])

    posterior = Posterior(Precision(predictor.process, shape[1], anomalies.dtype), unknown)
    posterior.complete(anomalies, tolerance)
    threshold *= predictor.calibration.spike_factor
    least = predictor.least_spike
    is_spike = spikes.set_aside(posterior, anomalies, unknown, threshold, least)
    in_episode = np.zeros(shape, bool)
    if not predictor.first_format:
        in_episode = episodes.set_aside(predictor.process, posterior, anomalies, unknown, least)
    posterior.complete(anomalies, tolerance)
    return Solution(frame, anomalies, unknown, is_spike, in_episode, posterior)
