"""The pattern over the scores that goes with each variate."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array
from xdenoise._models.denoise.smoother.variates import Variates
from xdenoise._models.denoise.types import Checks, EigenSpectrum, Modes, Moments

LEAST_GAIN = 1e-3
"""A variate that keeps less at every frequency adds under a millionth of its variance."""
_LEAST_WEIGHT = 0.03
"""Keeps the regression solvable for a variate that holds nothing but loud steps."""


@dataclass(frozen=True)
class Smoother:
    """The variates that are kept, as modes, with a row of taps for each."""

    modes: Modes
    taps: Array
    variates: Variates
    working: Modes
    """The variates that come before the further scores."""
    checks: Checks
    suggested_memory: int = 0


def along(axes: Array, covariance: Array) -> Array:
    """Return the variance along each column of `axes`."""
    return np.sum(axes * (covariance @ axes), axis=0)


def sorted_modes(
    moments: Moments, axes: Array, patterns: Array, kept: NDArray[np.bool_], shares: Array
) -> tuple[Modes, NDArray[np.intp]]:
    """Return the `kept` variates as modes, and their order by the `shares` of variance kept."""
    norm = np.sqrt(patterns**2 @ moments.variances)
    variances = np.maximum(shares, 0) * norm**2
    order = np.flatnonzero(kept)[np.argsort(-variances[kept], kind="stable")]
    return Modes(
        (axes * norm)[:, order], (patterns / norm[:, None])[order], variances[order]
    ), order


def leading(axes: Array, patterns: Array, count: int) -> Modes:
    """Return the first variates as they are, at unit variance."""
    return Modes(axes[:, :count], patterns[:count], np.ones(count))


def regress_on_quiet_steps(moments: Moments, axes: Array, rank: int) -> tuple[Array, Array]:
    """Return filters as columns, and patterns as rows, for the variates along orthonormal `axes`.

    A few loud steps would leave their noise in the patterns of the first `rank` variates, so these
    come from a regression that damps them. The other variates become its residuals. The two
    matrices are then each other's inverse, and every variate has unit variance.
    """
    dynamic, rest = axes[:, :rank], axes[:, rank:]
    weighted = dynamic.T @ moments.damped[0] + _LEAST_WEIGHT * dynamic.T
    slopes = np.linalg.solve(weighted @ dynamic, weighted @ rest)
    size = np.sqrt(1 + np.sum(slopes**2, axis=0))
    return (
        np.hstack([dynamic, (rest - dynamic @ slopes) / size]),
        np.vstack([dynamic.T + slopes @ rest.T, (rest * size).T]),
    )


def reliable_share(moments: Moments, patterns: Array) -> Array:
    """Return the share of each pattern's variance that is beyond chance: James and Stein's factor.

    A pattern fitted to few steps and many cells holds much noise. No filter in time can remove
    that, since it moves with the variate.
    """
    return np.maximum(1 - _chance_variance(moments.spectrum) / (patterns**2 @ moments.variances), 0)


def _chance_variance(spectrum: EigenSpectrum) -> float:
    """Return the variance that any series explains, by chance, of the noise that all cells have.

    It is `σ² n / T`. The noise level `σ²` comes from the lower quartile of the eigenvalues.
    """
    short, long = sorted((spectrum.n_steps - spectrum.n_terms, spectrum.n_cells))
    left = 0.0 if spectrum.complete else max(spectrum.total - spectrum.variances.sum(), 0.0)
    n_unfound = max(short - len(spectrum.variances), 0)
    variances = np.pad(spectrum.variances, (0, n_unfound), constant_values=left / max(n_unfound, 1))
    return float(
        np.quantile(variances, 0.25) / _lower_quartile(short / long) * spectrum.n_cells / long
    )


@lru_cache(maxsize=64)
def _lower_quartile(aspect: float) -> float:
    """Return that of the law of Marchenko and Pastur, for the eigenvalues of unit white noise."""
    angle = np.linspace(0, np.pi, 200)[1:]
    value = 1 + aspect - 2 * np.sqrt(aspect) * np.cos(angle)
    mass = np.cumsum(np.sin(angle) ** 2 / value)
    return float(np.interp(mass[-1] / 4, mass, value))
