"""From a solution to the mean and the standard error of each unknown value.

The process has one variance for all times and levels, and takes its parameters for known. Real
errors follow the level of an amount, how loud the record is nearby, and how well a cell was seen.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.prediction.neighbours import Neighbours, Surroundings
from xdenoise._models.repair.prediction.solution import Solution
from xdenoise._models.repair.prediction.types import Calibration, Predictor
from xdenoise._models.repair.process import episodes, series
from xdenoise._models.repair.process.posterior import N_KINDS
from xdenoise._models.repair.process.types import TINY

_NEARBY = 49
"""The steps over which loudness is measured: enough to fix a cell's errors to a tenth."""
_BORROWED = 15
"""The network's loudness counts as this many of a cell's values, and the fit's as the network's."""
_PILOTS = 12
"""Draws that measure the size of the others: to a tenth, even in a single outage."""
_SLIGHT_DOUBT = 1e-3
"""Less than this changes no error by much, and is not worth the time."""

Noise = Callable[[int], Array]
"""Returns so many new rows of white noise, over the steps."""


@dataclass(frozen=True)
class Estimates:
    """Of `values**power`, at the unknown values in their order."""

    mean: Array
    error: Array


class Evidence:
    """What a solution says about its own errors. Vectors run over the unknown values."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self._process = solution, solution.frame.predictor.process
        self.errors, self.kinds = solution.posterior.errors()
        self.is_outage: Mask = self.kinds % (N_KINDS // 2) > 0
        self.among_others: Mask = self.is_outage & (self.kinds < N_KINDS // 2)
        """The outages during which other cells were seen."""
        self._around: Surroundings | None = None

    @cached_property
    def _distance(self) -> Array:
        return self.solution.posterior.distance(self.solution.anomalies)

    @cached_property
    def _spread(self) -> Array:
        """Each cell's standard deviation, with its trend and cycles."""
        terms = self.solution.frame.predictor.mean.terms
        return np.sqrt(self._process.variance + np.sum(terms**2, axis=0) / 2)

    def fields(self) -> list[Array]:
        """Return what neighbours pass on: what the patterns miss, and what the whole model does."""
        precision, anomalies = self.solution.posterior.precision, self.solution.anomalies
        residuals = anomalies - precision.patterns.T @ (precision.filters @ anomalies)
        residuals /= self._process.residual_std[:, None]
        return [residuals, self._distance]

    def left_out(self, cells: slice) -> tuple[Mask, Array, Array]:
        """Return which values test the model, their misses when left out, and the levels predicted.

        Beside a gap the miss is too small, since the gap's estimate has followed the value.
        """
        solution, distance = self.solution, self._distance[cells]
        seen = ~solution.unknown[cells]
        tests = seen.copy()
        tests[:, 1:] &= seen[:, :-1]
        tests[:, :-1] &= seen[:, 1:]
        predicted = solution.frame.baseline(cells) + solution.anomalies[cells]
        predicted -= distance * solution.posterior.single_errors(cells)
        return tests, distance, predicted / self._spread[cells, None]

    def loudness(self, calibration: Calibration) -> tuple[Array, Array]:
        """Return the factors on the errors for their level, and for the misses around them."""
        from scipy.ndimage import uniform_filter1d

        def nearby(values: Array) -> Array:
            return np.maximum(uniform_filter1d(values, _NEARBY, mode="constant") * _NEARBY, 0)

        unknown = self.solution.unknown
        network, parts = np.zeros((2, unknown.shape[1])), []
        for cells in self.solution.frame.strips():
            tests, misses, levels = self.left_out(cells)
            factors = np.interp(levels, calibration.levels, calibration.level_factors)
            squares = np.where(tests, (misses / factors) ** 2, 0)
            sums = nearby(np.array([squares, tests], np.float32))
            network += sums.sum(axis=1)
            parts.append(np.array([factors[unknown[cells]], *sums[:, unknown[cells]]], np.float32))
        by_level, squares, count = np.hstack(parts)
        usual = (network[0] + _BORROWED) / (network[1] + _BORROWED)
        usual = np.broadcast_to(usual, unknown.shape)[unknown]
        return by_level, np.sqrt((squares + _BORROWED * usual) / (count + _BORROWED))

    def estimates(self, predictor: Predictor) -> Estimates:
        """Return them for the solution's predictor, or for the same with another calibration."""
        solution, calibration = self.solution, predictor.calibration
        frame, unknown = solution.frame, solution.unknown
        mean = solution.anomalies[unknown].astype(float)
        error = self.errors * calibration.kind_factors[self.kinds]
        if neighbours := predictor.neighbours:
            around = self.around(neighbours.positions)
            correction, left = around.correct(neighbours, self.fields(), self.is_outage)
            mean += self.errors * correction
            error *= np.sqrt(left)
        if not predictor.first_format:
            by_level, by_misses = self.loudness(calibration)
            error *= by_level * by_misses ** calibration.loudness_powers[self.kinds]

        counts = unknown.sum(axis=1)
        ends = np.concatenate([[0], np.cumsum(counts)])
        for cells in frame.strips():
            part = slice(ends[cells.start], ends[cells.stop])
            if predictor.doubt[cells].max() > _SLIGHT_DOUBT:
                error[part] = self._doubted(predictor, cells, error[part])
            if solution.episodes[cells].any():
                shift, variance = self._inside_episodes(cells)
                mean[part] += shift
                error[part] = np.sqrt(np.where(variance > 0, variance, error[part] ** 2))
            mean[part] += frame.baseline(cells)[unknown[cells]]
        scale = np.repeat(predictor.units.scale, counts)
        return Estimates(mean * scale + np.repeat(predictor.units.centre, counts), error * scale)

    @cached_property
    def _autocorrelation(self) -> Array:
        return np.clip(self._process.autocorrelation, TINY, 1 - TINY)

    def _doubted(self, predictor: Predictor, cells: slice, error: Array) -> Array:
        """Move errors towards what they are if the other cells say nothing, and are believed."""
        unknown = self.solution.unknown[cells]
        rows, steps = np.nonzero(unknown)
        by_cell = predictor.doubt, predictor.unaided_variance, self._autocorrelation
        doubt, variance, correlation = (each[cells][rows] for each in by_cell)
        since, until = (each[unknown] for each in series.distances(~unknown))
        left, right = correlation ** (2 * since), correlation ** (2 * until)
        unexplained = (1 - left) * (1 - right) / (1 - left * right)
        misled = unexplained * self.solution.anomalies[cells][rows, steps]
        excess = np.maximum(unexplained * variance + misled**2 - error**2, 0)
        return np.sqrt(error**2 + doubt * excess)

    def _inside_episodes(self, cells: slice) -> tuple[Array, Array]:
        """Return the shift and the variance of the gaps that follow an episode's values."""
        solution = self.solution
        values, followed = solution.frame.steps.values[cells], solution.episodes[cells]
        lowest = np.min(values, axis=1, where=followed, initial=np.inf, keepdims=True)
        is_code = ~np.any(followed & (values > lowest), axis=1, keepdims=True)
        departures = solution.frame.anomalies(cells) - solution.anomalies[cells]
        seen = ~solution.unknown[cells] | followed
        shift, variance = episodes.follow(departures, followed & ~is_code, seen)
        return shift[solution.unknown[cells]], variance[solution.unknown[cells]]

    def around(self, positions: Array) -> Surroundings:
        """Return the cells' surroundings, which are kept for the next call."""
        if self._around is None:
            units, seen = self.solution.frame.predictor.units, ~self.solution.unknown
            spread = units.scale * self._process.residual_std
            self._around = Surroundings(positions, seen, units.centre, spread)
        return self._around

    def draw_parts(self, neighbours: Neighbours | None, noise: Noise) -> Array:
        """Return three standard normal vectors: from the process, by outage, and by region."""
        (rank, n_cells), unknown = self._process.patterns.shape, self.solution.unknown
        dtype, of_scores = self.solution.anomalies.dtype, noise(rank)
        regional: Array = np.zeros(len(self.errors))
        if neighbours:
            around = self.around(neighbours.positions)
            of_residuals = around.colour(neighbours.shares, noise)
            regional = around.regional(noise)[unknown]
        else:
            of_residuals = noise(n_cells)
        white = of_scores.astype(dtype), of_residuals.astype(dtype)
        errors = self.solution.posterior.exact_draw(*white)
        starts = series.run_starts(unknown)
        lasting = noise(n_cells)[starts][np.cumsum(starts[unknown]) - 1]
        return np.array([errors / self.errors, lasting, regional])

    def pilots(self, neighbours: Neighbours | None, count: int) -> Array:
        """Return so many `draw_parts`, which are always the same."""
        rng, n_time = np.random.default_rng(0), self.solution.unknown.shape[1]

        def noise(n_rows: int) -> Array:
            return rng.standard_normal((n_rows, n_time))

        return np.array([self.draw_parts(neighbours, noise) for _ in range(count)], np.float32)

    @cached_property
    def _draw_sizes(self) -> Array:
        """The exact draws' size over the approximate errors, in each kind of gap."""
        pilots = self.pilots(self.solution.frame.predictor.neighbours, _PILOTS)[:, 0]
        squares = np.bincount(self.kinds, np.mean(pilots**2, axis=0))
        sizes = np.sqrt((squares + _BORROWED) / (np.bincount(self.kinds) + _BORROWED))
        return sizes[self.kinds]

    def normal_draw(self, noise: Noise) -> Array:
        """Return standard normal numbers that are correlated as the errors are."""
        predictor = self.solution.frame.predictor
        lasting, regional = predictor.calibration.draw_shares
        lasting = lasting * self.among_others
        shares = np.broadcast_arrays(1 - lasting - regional, lasting, regional)
        parts = self.draw_parts(predictor.neighbours, noise)
        parts[0] /= self._draw_sizes
        return np.asarray(np.sum(np.sqrt(shares) * parts, axis=0))
