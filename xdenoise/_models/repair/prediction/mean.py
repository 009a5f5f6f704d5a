"""Each cell's trend and cycles."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array

_CARRIED = 3.0
"""A trend is carried on for as long again as it was seen, and then held."""
_CLEARLY = 0.95
"""Steps without times start where the fit did, unless a shift cuts the misfit to this share."""


@dataclass(frozen=True)
class Basis:
    """The functions of time: a straight line, and then a cosine and a sine for each frequency."""

    span: tuple[float, float]
    """The first and last time of the fit, between which the line runs from −1 to 1."""
    has_trend: bool
    frequencies: Array
    """In cycles a step."""

    def __call__(self, times: Array) -> Array:
        """Return the functions by the times."""
        first, last = self.span
        line = np.clip((2 * times - first - last) / (last - first), -_CARRIED, _CARRIED)
        phases = 2 * np.pi * self.frequencies[:, None] * times
        waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, len(times))
        return np.vstack([line * self.has_trend, waves])


@dataclass(frozen=True)
class Mean:
    """What the anomalies depart from, in the model's units."""

    basis: Basis
    terms: Array
    """The functions' coefficients, by cells."""

    def best_shift(self, times: Array, standard: Array, spread: Array) -> int:
        """Return how much later than `times` these values fit best, for steps without times.

        `spread` is the anomalies' standard deviation, which tells what is too wild to count.
        """
        from scipy.signal import fftconvolve

        reach = (np.abs(self.terms).sum(axis=0) + 3 * spread)[:, None]
        values = np.nan_to_num(np.clip(standard, -reach, reach))
        n_shifts = 2 * int(self.basis.span[1] - self.basis.span[0])
        functions = self.basis(times[0] + np.arange(n_shifts + len(times)))

        def along(sliding: Array, fixed: Array) -> Array:
            return np.asarray(fftconvolve(sliding, fixed[:, ::-1], "valid", axes=1).sum(axis=0))

        energy = np.sum(functions * (self.terms @ self.terms.T @ functions), axis=0)
        share_seen = np.mean(~np.isnan(standard), axis=0)
        misfit = np.sum(values**2) - 2 * along(functions, self.terms @ values)
        misfit += along(energy[None], share_seen[None])
        return int(misfit.argmin()) if misfit.min() < _CLEARLY * misfit[0] else 0
