"""The methods that the accuracy benchmark compares. Each maps a `Panel` to denoised values.

The peers that have a setting get its best value, chosen with the truth, which no user could do.
"""

import time
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import uniform_filter1d
from scipy.signal import savgol_filter
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import xdenoise

WINDOWS = (3, 5, 7, 9, 11, 15, 21, 31, 61)
MOST_BOOTSTRAPPED_CELLS = 100
MOST_FACTORS = 8
MOST_FACTOR_CELLS = 150
"""Beyond this, a single pass of its Kalman filter takes seconds."""


@dataclass(frozen=True)
class Panel:
    """Arrays of (steps, cells). The signal may have gaps."""

    signal: np.ndarray
    noise: np.ndarray

    @cached_property
    def observed(self):
        return xr.DataArray(self.signal + self.noise, dims=("time", "cell"))

    @cached_property
    def filled(self):
        """The observations, interpolated in time for the peers that cannot take gaps."""
        values = self.observed.to_numpy()
        if not np.isnan(values).any():
            return values
        return pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()

    @cached_property
    def canonical(self):
        return xdenoise.optimal(self.observed)

    @property
    def rank(self):
        return max(int(self.canonical.diagnostics.signal_rank), 1)

    def error(self, denoised):
        """Return the squared error over the noise's, on the values that were observed."""
        present = ~np.isnan(self.signal)
        missed = np.sum((np.asarray(denoised) - self.signal) ** 2, where=present)
        return float(missed / np.sum(self.noise**2, where=present))


def optimal(panel):
    return panel.canonical.denoised


def published(panel):
    """With many cells the bootstrap takes too long, so the canonical estimator gives the rank."""
    rank = panel.rank if panel.signal.shape[1] > MOST_BOOTSTRAPPED_CELLS else None
    return xdenoise.optimal(panel.observed, rank=rank, estimator="wouters-diks").denoised


def smooth(panel):
    return xdenoise.smooth(panel.observed).denoised


def pca(panel):
    return xdenoise.pca(panel.observed).denoised


def best_eof(panel):
    mean = panel.filled.mean(axis=0)
    left, singular, right = np.linalg.svd(panel.filled - mean, full_matrices=False)
    truth = np.where(np.isnan(panel.signal), panel.filled, panel.signal) - mean
    # The components are orthogonal, so each changes the squared error by a term of its own.
    change = singular**2 - 2 * singular * np.sum(left * (truth @ right.T), axis=0)
    rank = np.argmin(np.cumsum([0, *change]))
    return mean + left[:, :rank] * singular[:rank] @ right[:rank]


def best_rolling_mean(panel):
    return min((uniform_filter1d(panel.filled, n, axis=0) for n in WINDOWS), key=panel.error)


def best_savitzky_golay(panel):
    filtered = (
        savgol_filter(panel.filled, window, degree, axis=0, mode="mirror")
        for degree in (2, 4)
        for window in WINDOWS
        if degree + 1 < window < len(panel.filled)
    )
    return min(filtered, key=panel.error)


class _TimedFactorModel(DynamicFactorMQ):
    """Gives up at a deadline in processor time, which other work on the machine does not use up."""

    deadline = np.inf

    def update(self, *args, **kwargs):
        if time.process_time() > self.deadline:
            raise TimeoutError
        return super().update(*args, **kwargs)


def dynamic_factor(panel, seconds):
    """Return statsmodels' smoothed signal, or None if it is too slow or breaks down."""
    if panel.signal.shape[1] > MOST_FACTOR_CELLS:
        return None
    n_factors = min(panel.rank, MOST_FACTORS)
    # Its starting values fail on some patterns of gaps, so it gets the filled panel too.
    model = _TimedFactorModel(
        panel.filled, factor_multiplicities=n_factors, factor_orders=2, idiosyncratic_ar1=False
    )
    model.deadline = time.process_time() + seconds
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = model.fit(maxiter=100, tolerance=1e-4, disp=False)
        except (TimeoutError, ValueError):
            return None
        model.deadline = np.inf
        return fit.predict(information_set="smoothed")


METHODS = {
    "optimal": optimal,
    "published": published,
    "smooth": smooth,
    "pca": pca,
    "best EOF": best_eof,
    "rolling": best_rolling_mean,
    "Sav–Gol": best_savitzky_golay,
}
