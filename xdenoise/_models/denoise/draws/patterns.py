"""What is uncertain in the patterns.

A pattern is the regression of the cells on a series, so it holds whatever noise matched that
series by chance: the noise at the series' own frequencies, over the number of steps.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.draws.directions import Directions
from xdenoise._models.denoise.draws.series import SeriesPosterior

_ROUNDING = 1e-9
"""Of a cell's variance: what may seem to remain when the directions explain it all."""


@dataclass(frozen=True)
class PatternPosterior:
    """Rows for the constant, the ramp, and every series of the directions."""

    reliable: Array
    """The share of each pattern that is beyond chance: James and Stein's factor."""
    along: Array
    """The variance of each pattern along every pattern of the directions."""
    alone: Array
    """And in each cell alone, as a multiple of `remainder`."""
    remainder: Array
    """The variance of each cell that the directions miss."""


def pattern_posterior(found: Directions, series: SeriesPosterior) -> PatternPosterior:
    """Return the posterior of the patterns, given that of the series."""
    bands, noise, n_modes = series.evidence.bands, series.split.noise, len(found.filters)
    n_free = max(len(found.series) - 1 - n_modes, 1)
    signal = bands.means(series.mean**2 + series.variance) + NEGLIGIBLE**2
    timing = bands.shape(signal) * bands.counts / bands.counts.sum()
    slowest = np.eye(1, len(bands.counts)).repeat(2, axis=0)

    removed = _removed_noise(series, n_modes)
    along = timing @ removed.T / n_free
    np.fill_diagonal(along, 0)
    of_line = slowest @ np.maximum(noise, removed).T / n_free
    # The remainder continues the quietest components.
    colour = bands.shape(noise[-max(len(noise) // 4, 1) :].sum(axis=0) + NEGLIGIBLE**2)
    alone = np.vstack([slowest, timing]) @ colour / n_free

    # A component is orthogonal to the louder ones, and so holds no more of them than of itself.
    loudness, remainder = found.loudness, _remainder(found)
    capped = along * np.minimum(loudness[:, None] / loudness, 1)
    along[n_modes:] = capped[n_modes:]
    by_chance = capped @ loudness + alone[2:] * (remainder @ found.scale**2)
    reliable = np.append([1, 1], np.maximum(1 - by_chance / loudness, 0))
    return PatternPosterior(
        reliable=reliable,
        along=np.vstack([of_line, along]) * reliable[:, None],
        alone=alone * reliable,
        remainder=remainder + _unseen(found),
    )


def _removed_noise(series: SeriesPosterior, n_modes: int) -> Array:
    """Return the noise that is taken out of each series, by band.

    Among more cells than steps, the components are sorted by frequency: the slow ones hold all
    the signal, and white noise with it. The quick ones then stand for that noise too.
    """
    evidence, parts = series.evidence, series.split
    removed = parts.noise - parts.kept_noise
    if not evidence.memory:
        quick = evidence.bands.fast(evidence.power) * evidence.bands.average(1 - parts.gain)
        removed[n_modes:] = np.maximum(removed, quick[:, None])[n_modes:]
    return removed


def _remainder(found: Directions) -> Array:
    total = found.survey.squares / len(found.series)
    left = total - found.covariances[0] ** 2 - np.sum(found.patterns**2, axis=0)
    return np.where(left > _ROUNDING * total, left, 0)


def _unseen(found: Directions) -> Array:
    """Return what gaps add: a cell shows only its valid share of the noise, and errs by more."""
    share = np.maximum(found.survey.counts, 1) / len(found.series)
    return np.asarray(found.floor * (1 / share - share))
