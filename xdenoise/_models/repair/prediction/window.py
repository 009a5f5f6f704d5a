"""Repair some consecutive steps of a record, or draw values for its gaps."""

from dataclasses import dataclass, replace

import numpy as np

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.prediction import clock, scaling
from xdenoise._models.repair.prediction.clock import Clock
from xdenoise._models.repair.prediction.estimates import Estimates, Evidence, Noise
from xdenoise._models.repair.prediction.scaling import Limits
from xdenoise._models.repair.prediction.solution import solve
from xdenoise._models.repair.prediction.types import Predictor, Repairer, Steps
from xdenoise._models.repair.process import episodes, spikes
from xdenoise._models.repair.process.posterior import TOLERANCE

_CHANGED = 0.05
"""A cell has changed if episodes hold this share of its values. Real events take less."""


@dataclass(frozen=True)
class Task:
    """What a call replaces."""

    fill_gaps: bool
    threshold: float | None = None
    """None leaves the spikes in the result, though they still do not steer the estimates."""


@dataclass(frozen=True)
class Findings:
    """What the user should hear of."""

    changed: frozenset[int] = frozenset()
    """The cells that have left the model."""
    converged: bool = True

    def merge(self, other: "Findings") -> "Findings":
        """Return the findings of both."""
        return Findings(self.changed | other.changed, self.converged and other.converged)


@dataclass(frozen=True)
class _Part:
    """The values that one predictor replaces."""

    predictor: Predictor
    estimates: Estimates
    used: Mask
    """Which of the estimates they are."""
    at: Mask
    """Where they are, among all cells and the record's steps."""
    evidence: Evidence | None
    """Only draws need it, and it is large."""


class Window:
    """Some steps, as cells by steps, and the estimates for them.

    Attributes
    ----------
    filled, is_spike
        The gaps and the spikes that are replaced.
    limits
        What the estimates keep to.
    """

    def __init__(
        self,
        repairer: Repairer,
        task: Task,
        values: Array,
        guide: Array | None,
        steps: Clock,
        *,
        for_draws: bool = False,
    ) -> None:
        self._repairer, self._task, self._values, self._clock = repairer, task, values, steps
        self._for_draws, self._places = for_draws, steps.places
        has_model = repairer.varies | ~np.isnan(repairer.constants)
        self.filled: Mask = np.isnan(values) & (has_model & task.fill_gaps)[:, None]
        self.is_spike = np.zeros(values.shape, bool)
        self.findings = Findings()
        self._parts: list[_Part] = []
        self._faults = np.zeros(values.shape, bool)

        todo = np.broadcast_to(repairer.varies[:, None], values.shape)
        if task.threshold is None:
            todo = todo & self.filled
        if repairer.guided and guide is not None:
            self._predict(repairer.guided, guide, todo & ~np.isnan(guide))
            todo = todo & np.isnan(guide)
        if repairer.plain:
            self._predict(repairer.plain, None, todo)
        self._constant = np.flatnonzero(~np.isnan(repairer.constants))
        self._constant_estimates = self._from_constants(self._constant)
        self.limits = self._limits()

    def _predict(self, predictor: Predictor, guide: Array | None, todo: Mask) -> None:
        """Judge the values that are `todo`, and estimate those of them that are to be replaced."""
        if not todo.any():
            return
        varies, places = self._repairer.varies, self._places
        cells = slice(None) if varies.all() else varies
        steps = Steps(
            clock.spread(self._values[cells], places),
            clock.times_between(self._clock.times, places),
            None if guide is None else clock.spread(guide[cells], places),
        )
        if not self._clock.anchored and predictor.mean.terms.any():
            standard, spread = predictor.units.standardize(steps.values), predictor.process.variance
            shift = predictor.mean.best_shift(steps.times, standard, np.sqrt(spread))
            steps = replace(steps, times=steps.times + shift)
        solution = solve(predictor, steps, self._task.threshold or spikes.BEYOND_DOUBT, TOLERANCE)

        self._faults[cells] |= (solution.spikes | solution.episodes)[:, places]
        if self._task.threshold is not None:
            self.is_spike[cells] |= solution.spikes[:, places] & todo[cells]
        n_values = np.sum(~np.isnan(steps.values), axis=1)
        changed = np.flatnonzero(varies)[solution.episodes.sum(axis=1) > _CHANGED * n_values]
        self._note(changed, solution.posterior.converged)

        at = todo & (self.filled | self.is_spike)
        if at.any():
            wanted = np.zeros_like(solution.unknown)
            wanted[:, places] = at[cells]
            used, evidence = wanted[solution.unknown], Evidence(solution)
            estimates = evidence.estimates(predictor)
            estimates = Estimates(estimates.mean[used], estimates.error[used])
            kept = evidence if self._for_draws else None
            self._parts.append(_Part(predictor, estimates, used, at, kept))

    def _note(self, changed: Index, converged: bool = True) -> None:
        self.findings = self.findings.merge(Findings(frozenset(changed.tolist()), converged))

    def _from_constants(self, cells: Index) -> Estimates:
        """Return those of the constant cells, at every step. One that now varies is followed."""
        repairer, values = self._repairer, self._values[cells]
        mean = np.broadcast_to(repairer.constants[cells, None], values.shape)
        error = np.broadcast_to(repairer.constant_errors[cells, None], values.shape)
        seen = ~np.isnan(values)
        changed = np.any(seen & (values != mean.astype(values.dtype)), axis=1)
        if not changed.any():
            return Estimates(mean, error)
        self._note(cells[changed])
        shift, variance = episodes.follow(values - mean, seen & changed[:, None], seen)
        return Estimates(mean + shift, np.sqrt(error**2 + variance))

    def _limits(self) -> Limits:
        """Return the bounds, within the natural limits that these values do not prove wrong."""
        (low, high), sound = self._repairer.natural, ~self._faults
        least = np.fmin.reduce(self._values, None, where=sound, initial=np.inf)
        most = np.fmax.reduce(self._values, None, where=sound, initial=-np.inf)
        rounded = np.array([low, high]).astype(self._values.dtype)
        if least < rounded[0]:  # as temperatures are in winter, after a fit in summer
            low = least / 2 if least >= 0 else -np.inf
        low, high = np.clip([low, np.inf if most > rounded[1] else high], *self._repairer.bounds)
        return scaling.representable((low, high), self._values.dtype)

    def repaired(self) -> tuple[Array, Array]:
        """Return the values with their estimates, and the standard errors."""
        values, errors = self._with_constants(), np.zeros_like(self._values)
        errors[self._constant] = self._constant_estimates.error * self.filled[self._constant]
        for part in self._parts:
            mean, power = part.estimates.mean, part.predictor.units.power
            expected, errors[part.at] = scaling.expected(mean, part.estimates.error, power)
            if part.predictor.first_format:
                expected = scaling.transform(mean, 1 / power)
            values[part.at] = np.clip(expected, *self.limits)
        errors[np.isnan(values)] = np.nan
        return values, errors

    def drawn(self, noise: Noise) -> Array:
        """Return the values with a draw in place of each estimate. Constant cells stay so."""
        values = self._with_constants()
        for part in self._parts:
            assert part.evidence is not None
            normal, power = part.evidence.normal_draw(noise)[part.used], part.predictor.units.power
            mean, error = part.estimates.mean, part.estimates.error
            drawn = scaling.drawn(mean, error, normal, power, self.limits)
            values[part.at] = np.clip(drawn, *self.limits)
        return values

    def _with_constants(self) -> Array:
        values, cells = self._values.copy(), self._constant
        estimates = np.clip(self._constant_estimates.mean, *self.limits)
        values[cells] = np.where(self.filled[cells], estimates, values[cells])
        return values
