"""The Gaussian process that the anomalies follow."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array

TINY = 1e-7
"""About the rounding of float32. It keeps variances above 0 and correlations below 1."""


@dataclass(frozen=True)
class Process:
    """A stationary Gaussian process of mean zero: `patterns' scores + residual`.

    The scores are a step's least-squares coordinates in the patterns, and follow one vector
    autoregression. Each cell's residual follows an autoregression of its own.
    """

    patterns: Array
    """Modes by cells, for scores whose covariance is one."""
    residual_std: Array
    cell_partials: Array
    """The residuals' partial autocorrelations: lags by cells."""
    mode_partials: Array
    """The scores' partial autocorrelations: lags by modes by earlier modes."""

    @property
    def has_residual(self) -> bool:
        """Whether there are fewer patterns than cells. Otherwise they leave nothing."""
        return len(self.patterns) < len(self.residual_std)

    @property
    def variance(self) -> Array:
        """Each cell's variance, when nothing is known."""
        return np.sum(self.patterns**2, axis=0) + self.has_residual * self.residual_std**2

    @property
    def autocorrelation(self) -> Array:
        """Each cell's correlation with the step before."""
        shared = np.sum(self.patterns * (self.mode_partials[:1] @ self.patterns), axis=(0, 1))
        own = self.residual_std**2 * self.cell_partials[:1].sum(axis=0)
        return (shared + own) / self.variance

    def at_one_step(self) -> "Process":
        """Return the process of the cells at a single step, which knows nothing of time."""
        no_lags = self.cell_partials[:0], self.mode_partials[:0]
        return Process(self.patterns, self.residual_std, *no_lags)
