"""The fitted model of one panel."""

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


@dataclass(frozen=True)
class Model:
    """A process, and the way between it and the data's units."""

    process: Process
    """Of `(values**power - centre) / scale`, in the cells that vary."""
    power: float
    centre: Array
    """The value itself in a constant cell, and NaN in a cell without data."""
    scale: Array
    """0 in a cell that is constant or has no data."""
    error_factors: Array
    """What the standard errors of each kind of gap are multiplied by."""
    non_negative: bool
    """Whether estimates are kept from falling below zero."""
    valid_range: tuple[float, float] = (-np.inf, np.inf)
