"""Put a predictor to the test, on values that it has not seen."""

from dataclasses import dataclass, replace

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.learning import calibration, validation
from xdenoise._models.repair.learning.sample import Sample
from xdenoise._models.repair.prediction import scaling
from xdenoise._models.repair.prediction.estimates import Estimates, Evidence
from xdenoise._models.repair.prediction.solution import Frame, solve
from xdenoise._models.repair.prediction.types import Predictor
from xdenoise._models.repair.process import series
from xdenoise._models.repair.process.posterior import ROUGH


@dataclass(frozen=True)
class Tested:
    """A predictor, and how it did on the hidden values."""

    predictor: Predictor
    report: validation.Report
    misses: Array
    """In the model's units, and NaN where a value was not tested."""


class Examination:
    """A sample, solved without its `withheld` values.

    Attributes
    ----------
    sound
        The values that are neither spikes nor episodes, whether withheld or not.
    """

    def __init__(
        self, sample: Sample, predictor: Predictor, withheld: Mask, threshold: float
    ) -> None:
        self._sample, self._given = sample, np.where(withheld, np.nan, sample.steps.values)
        solution = solve(predictor, replace(sample.steps, values=self._given), threshold, ROUGH)
        self._evidence, self._unknown = Evidence(solution), solution.unknown
        by_level = calibration.by_level(self._evidence, sample.is_amount)
        self._predictor = replace(predictor, calibration=by_level)
        self._loudness = self._evidence.loudness(by_level)

        misses = Frame(predictor, sample.steps).anomalies(slice(None)) - solution.anomalies
        self._ratios = misses[self._unknown] / self._evidence.errors
        explained = np.abs(self._ratios) < threshold * np.maximum(np.multiply(*self._loudness), 1)
        explained |= (np.abs(misses) < predictor.least_spike[:, None])[self._unknown]
        self.sound = ~self._unknown
        self.sound[self._unknown] = withheld[self._unknown] & explained

    def calibrated(self, hidden: Mask, positions: Array | None = None) -> Tested:
        """Learn from the sound `hidden` values what neighbours add, and how large errors are."""
        evidence, predictor, hidden = self._evidence, self._predictor, hidden & self.sound
        tested = hidden[self._unknown]
        if positions is not None and predictor.process.has_residual and hidden.any():
            near = calibration.neighbours(evidence, hidden, self._ratios[tested], positions)
            predictor = replace(predictor, neighbours=near)

        first, units = evidence.estimates(predictor), predictor.units
        misses = np.full(hidden.shape, np.nan)
        truth = self._sample.steps.values[hidden].astype(float)
        misses[hidden] = scaling.transform(truth, units.power) - first.mean[tested]
        ratios, kinds = misses[hidden] / first.error[tested], evidence.kinds[tested]
        learnt = calibration.by_kind(
            predictor.calibration, hidden, ratios, kinds, *(each[tested] for each in self._loudness)
        )
        shares = calibration.draw_shares(evidence, predictor.neighbours, hidden, ratios)
        factor = calibration.spike_factor(self._ratios[tested][kinds == 0])
        predictor = replace(
            predictor, calibration=replace(learnt, spike_factor=factor, draw_shares=shares)
        )
        report = self._report(evidence.estimates(predictor), hidden)
        return Tested(predictor, report, misses / units.scale[:, None])

    def _report(self, estimates: Estimates, hidden: Mask) -> validation.Report:
        sample, unknown = self._sample, self._unknown
        values, errors = scaling.expected(estimates.mean, estimates.error, sample.units.power)
        truth, tested = sample.steps.values[hidden], hidden[unknown]
        missing = np.isnan(self._given)
        linear = series.interpolate(self._given, missing)[hidden]
        own_steps = np.isin(np.arange(unknown.shape[1]), sample.places)
        lengths = series.run_lengths(missing[:, own_steps])[hidden[missing & own_steps]]
        real = errors[(np.isnan(sample.steps.values) & own_steps)[unknown]]
        misses = values[tested] - truth
        return validation.report(misses, errors[tested], linear - truth, lengths, real)
