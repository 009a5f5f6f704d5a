"""The power of series in bands of frequency, from their cosine transforms."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Index, Mask

_FIRM = 8
"""The cosines that a band needs to tell its own power, to within a half."""
_CLIP, _LEFT_BY_CLIP = 4, 0.92
"""Cutting a normal's square off at 4 leaves 92% of its mean."""
_ODDS_OF_A_LINE = 100
"""Against a series of noise showing any line."""


@dataclass(frozen=True)
class Bands:
    """The cosines from the first up, in bands that widen with the frequency."""

    counts: Index
    frequencies: Array

    def means(self, values: Array) -> Array:
        """Average the last axis within each band."""
        sums = np.add.reduceat(values, np.cumsum(self.counts) - self.counts, axis=-1)
        return np.asarray(sums / self.counts)

    def spread(self, values: Array) -> Array:
        """Give each cosine its band's value."""
        return np.repeat(values, self.counts, axis=-1)

    def average(self, values: Array, within: Mask | bool = True) -> Array:
        """Average values by band over all the cosines, or those `within` some bands."""
        counts = self.counts * within
        return np.asarray(values @ counts / counts.sum())

    def fast(self, values: Array) -> Array:
        """Average over the upper half of the frequencies."""
        return self.average(values, self.frequencies > np.pi / 2)

    def shape(self, spectra: Array) -> Array:
        """Scale spectra to a variance of 1."""
        return spectra / self.average(spectra)[..., None]

    def red(self, time_scales: Array) -> Array:
        """Return the spectrum of red noise for each time scale."""
        decay = np.exp(-1 / time_scales)[:, None]
        return self.shape(1 / (1 + decay**2 - 2 * decay * np.cos(self.frequencies)))


@lru_cache(maxsize=8)
def bands_of(n_steps: int) -> Bands:
    """Return bands that are half as wide as their frequency, up to an eighth of the spectrum."""
    edges = [1]
    while edges[-1] < n_steps:
        edges.append(edges[-1] + max(min(edges[-1] // 2, n_steps // 8), 1))
    ends = np.array([*edges[:-2], n_steps])
    return Bands(np.diff(ends), np.pi * (ends[1:] + ends[:-1] - 1) / 2 / n_steps)


def without_lines(power: Array, bands: Bands) -> tuple[Array, Mask]:
    """Return each band's power without any cosines that stand far out of it, and mark those."""
    level = bands.means(power)
    for _ in range(3):
        level = bands.means(np.minimum(power, _CLIP * bands.spread(level))) / _LEFT_BY_CLIP
    limit = np.where(bands.counts >= _FIRM, 2 * np.log(_ODDS_OF_A_LINE * power.shape[1]), np.inf)
    level += NEGLIGIBLE**2
    lines = power > bands.spread(limit * level)
    return bands.means(np.where(lines, bands.spread(level), power)) + NEGLIGIBLE**2, lines
