"""The methods that the accuracy benchmark compares. Each maps a `Panel` to denoised values.

The peers that have a setting get its best value, chosen with the truth, which no user could do.
"""

import time
import warnings
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter, uniform_filter1d
from scipy.signal import butter, detrend, sosfiltfilt
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import xdenoise

WINDOWS = (3, 5, 7, 9, 11, 15, 21, 31, 61, 121, 241)
GAUSSIAN_WIDTHS = ((0, 0.5, 1, 2, 4, 8, 16), (0, 0.5, 1, 2, 4, 8, 16))
"""Standard deviations to try: in steps, and in cells."""
HIGHEST_DEGREE = 12
MOST_BOOTSTRAPPED_CELLS = 100
MOST_FACTORS = 8
MOST_FACTOR_CELLS = 150
"""Beyond this, a single pass of its Kalman filter takes seconds."""


@dataclass(frozen=True)
class Panel:
    """Arrays of (steps, cells). The signal may have gaps."""

    signal: np.ndarray
    noise: np.ndarray
    _: KW_ONLY
    weights: np.ndarray | None = None
    """Of the cells. They go to our methods, and into every score."""
    grid: tuple[int, ...] = ()
    """The shape of the cells, if they have neighbours."""

    @property
    def metric(self):
        return 1 if self.weights is None else self.weights

    @property
    def cell_weights(self):
        return None if self.weights is None else xr.DataArray(self.weights, dims="cell")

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
    def components(self):
        """The principal components of `filled`, at unit norm, and their patterns."""
        anomalies = self.filled - self.filled.mean(axis=0)
        left = np.linalg.svd(anomalies * np.sqrt(self.metric), full_matrices=False)[0]
        return left, left.T @ anomalies

    @cached_property
    def canonical(self):
        return xdenoise.optimal(self.observed, weights=self.cell_weights)

    @property
    def rank(self):
        return max(int(self.canonical.diagnostics.signal_rank), 1)

    def error(self, denoised):
        """Return the squared error over the noise's, on the values that were observed."""
        present, weights = ~np.isnan(self.signal), self.metric
        missed = np.sum((np.asarray(denoised) - self.signal) ** 2 * weights, where=present)
        return float(missed / np.sum(self.noise**2 * weights, where=present))


def optimal(panel, noise_memory=0):
    if noise_memory:
        return xdenoise.optimal(
            panel.observed, noise_memory=noise_memory, weights=panel.cell_weights
        ).denoised
    return panel.canonical.denoised


def published(panel):
    """With many cells the bootstrap takes too long, so the canonical estimator gives the rank."""
    rank = panel.rank if panel.signal.shape[1] > MOST_BOOTSTRAPPED_CELLS else None
    return xdenoise.optimal(panel.observed, rank=rank, estimator="wouters-diks").denoised


def smooth(panel, noise_memory=0):
    return xdenoise.smooth(
        panel.observed, noise_memory=noise_memory, weights=panel.cell_weights
    ).denoised


def pca(panel):
    return xdenoise.pca(panel.observed, weights=panel.cell_weights).denoised


def _best_truncation(panel, series, patterns):
    """Return the mean and as many leading terms as bring it closest; `series` are orthonormal."""
    mean = panel.filled.mean(axis=0)
    truth = np.where(np.isnan(panel.signal), panel.filled, panel.signal) - mean
    # Each term changes the squared error by an amount of its own.
    change = np.sum(patterns * (patterns - 2 * series.T @ truth) * panel.metric, axis=1)
    rank = np.argmin(np.cumsum([0, *change]))
    return mean + series[:, :rank] @ patterns[:rank]


def best_eof(panel):
    return _best_truncation(panel, *panel.components)


def polynomials(panel, degree):
    """Return orthonormal polynomials in time, from degree 1, and each cell's coefficients."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(panel.filled)), degree)
    series = np.linalg.qr(powers)[0][:, 1:]
    return series, series.T @ panel.filled


def best_polynomial(panel):
    return _best_truncation(panel, *polynomials(panel, HIGHEST_DEGREE))


def trend_and_cycle_terms(n_steps, period=None):
    """Return the columns of a regression on a mean, a trend and, given its period, a cycle."""
    steps = np.arange(n_steps)
    waves = [wave(2 * np.pi * steps / period) for wave in (np.cos, np.sin)] if period else []
    return np.column_stack([steps**0, steps, *waves])


def regression(panel, period=None):
    """Fit a trend and a cycle to each cell: what a user would try first."""
    values, terms = panel.observed.to_numpy(), trend_and_cycle_terms(len(panel.signal), period)
    present = ~np.isnan(values).all(axis=1)
    return terms @ np.linalg.lstsq(terms[present], panel.filled[present])[0]


def best_gaussian_filter(panel):
    """Filter the anomalies in time, and in space too if the cells have neighbours."""
    mean = panel.filled.mean(axis=0)
    anomalies = (panel.filled - mean).reshape(len(panel.filled), *panel.grid or (-1,))

    def filtered(in_time, in_space):
        widths = (in_time, *[in_space] * (anomalies.ndim - 1))
        return mean + gaussian_filter(anomalies, widths).reshape(panel.filled.shape)

    in_time, in_space = GAUSSIAN_WIDTHS
    settings = product(in_time, in_space if panel.grid else (0,))
    return min((filtered(*widths) for widths in settings), key=panel.error)


def low_frequency_components(panel, n_eofs, period):
    """Return the series and patterns of Wills et al. (2018), the slowest first.

    They are the combinations of the leading EOFs with the most variance at periods above `period`.
    """
    series, patterns = panel.components[0][:, :n_eofs], panel.components[1][:n_eofs]
    quick = detrend(series, axis=0)
    slow = sosfiltfilt(butter(4, 2 / period, output="sos"), quick, axis=0, padtype="even")
    slow += series - quick
    rotation = np.linalg.eigh(slow.T @ slow)[1][:, ::-1]
    return series @ rotation, rotation.T @ patterns


def best_lfca(panel):
    settings = product((5, 10, 20, 40, 80), (3, 5, 10, 30, 120))
    analyses = (low_frequency_components(panel, *setting) for setting in settings)
    return min((_best_truncation(panel, *analysis) for analysis in analyses), key=panel.error)


def best_rolling_mean(panel):
    return min((uniform_filter1d(panel.filled, n, axis=0) for n in WINDOWS), key=panel.error)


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
