"""Large float32 panels of the paper's process, made a block at a time.

They look like raw temperatures: near 280, with noise that varies over cells and seasons.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import xdenoise

NOISE_FRACTION, UNSTRUCTURED_FRACTION = 0.2, 0.3
LEVEL = 280


@dataclass(frozen=True)
class Panel:
    n_time: int
    n_space: int
    held: int = 1
    """For how many steps the signal keeps each value, so that it can outlast a noise's memory."""

    @cached_property
    def _factors(self):
        factors = xdenoise.simulate(n_time=-(-self.n_time // self.held), n_space=9, rng=0).factors
        return factors.values.astype("f4").repeat(self.held, axis=0)[: self.n_time]

    @cached_property
    def _patterns(self):
        """Scaled so that a cell's variance is about 1."""
        panel = xdenoise.simulate(
            n_time=1,
            n_space=self.n_space,
            noise_fraction=NOISE_FRACTION,
            unstructured_fraction=UNSTRUCTURED_FRACTION,
        )
        return (panel * np.sqrt(self.n_space)).astype("f4")

    def blocks(self, start=0, stop=None):
        stop, length = stop or self.n_time, max(2**22 // self.n_space, 1)
        return [slice(at, min(at + length, stop)) for at in range(start, stop, length)]

    def signal(self, steps):
        return self._factors[steps] @ self._patterns.loadings.values + LEVEL

    def _loudness(self, steps):
        """Of the independent noise, with a mean square of 1."""
        cells = np.random.default_rng(0).lognormal(-(0.3**2), 0.3, self.n_space)
        season = np.sqrt(1 + np.sin(np.arange(steps.start, steps.stop) * 2 * np.pi / 365) / 3)
        return np.outer(season, cells)

    def observed(self, start=0, stop=None):
        values = np.empty(((stop or self.n_time) - start, self.n_space), "f4")
        shared = self._patterns.noise_loadings.values
        for steps in self.blocks(start, stop):
            rng = np.random.default_rng(steps.start)
            block = rng.standard_normal((steps.stop - steps.start, self.n_space), "f4")
            block *= np.sqrt(NOISE_FRACTION * UNSTRUCTURED_FRACTION) * self._loudness(steps)
            block += rng.standard_normal((len(block), len(shared)), "f4") @ shared
            values[steps.start - start : steps.stop - start] = block + self.signal(steps)
        return values

    def error(self, denoised):
        """The squared error over the noise's variance, where `denoised` has values."""
        total = count = 0
        for steps in self.blocks():
            wrong = np.asarray(denoised[steps]).reshape(-1, self.n_space) - self.signal(steps)
            total += np.nansum(wrong**2, dtype=float)
            count += np.isfinite(wrong).sum()
        return total / count / NOISE_FRACTION
