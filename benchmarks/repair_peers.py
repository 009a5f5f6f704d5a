"""Other ways to fill gaps and replace spikes. Each takes and returns (steps, cells)."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import xarray as xr

_IMPUTER_NEIGHBOURS = 30
"""Beyond this many cells, the imputer regresses each on a draw of the most correlated ones."""
_IMPUTER_CELLS = 500
"""It needs the correlation of every two cells, and takes many minutes on more than these."""
_EOFS = 20


def linear(values):
    return pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()


def smooth(values):
    """Run `smooth(fill_gaps=True)`. The empty steps, which it leaves, are interpolated."""
    filled = xr.DataArray(values, dims=("time", "cell")).denoise.smooth(fill_gaps=True)[0].values
    return np.where(np.isnan(filled), linear(values), filled)


def iterative_imputer(values):
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    if values.shape[1] > _IMPUTER_CELLS:
        return np.full(values.shape, np.nan)
    nearest = _IMPUTER_NEIGHBOURS if values.shape[1] > 2 * _IMPUTER_NEIGHBOURS else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Early stopping criterion")
        return IterativeImputer(n_nearest_features=nearest, random_state=0).fit_transform(values)


def dineof(values, **options):
    """Run pyDINEOF. It takes logarithms, so it gets `exp` of the values, and fits those.

    It forms a matrix of all pairs of steps, so a long record is transposed. Its filter in time
    would then run along the stations, so it is switched off.
    """
    from pydineof import run_2D

    if len(values) > values.shape[1]:
        return dineof(values.T, alpha=0).T
    mean, std = np.nanmean(values), np.nanstd(values)
    std = max(std, np.nanmax(np.abs(values - mean)) / 50)  # exp must fit in float32
    time = pd.date_range("2000", periods=len(values), freq="D")
    array = xr.DataArray(np.exp((values - mean) / std)[:, None], {"time": time}, ("time", "y", "x"))
    n_eofs = min(_EOFS, len(values) - 7)  # the most that it accepts
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        filled = run_2D(array, nev=n_eofs, ncv=n_eofs + 6, rec=False, seed=0, **options)
    return np.log(filled.transpose("time", ...).to_numpy()[:, 0].astype(float)) * std + mean


FILLERS = {
    "linear": linear,
    "smooth": smooth,
    "IterativeImputer": iterative_imputer,
    "pyDINEOF": dineof,
}


def tuned_hampel(values, truth):
    """Return the Hampel filter's result for the window, scale and threshold nearest the truth.

    The scale is the median absolute deviation within the window, or over the cell's whole record,
    or else a share of the cell's standard deviation.
    """
    frame, best = pd.DataFrame(values), values
    least = np.nansum((values - truth) ** 2)
    for width in (3, 5, 7, 11, 21):
        median = frame.rolling(width, center=True, min_periods=1).median().to_numpy()
        deviation = np.abs(values - median)
        padded = np.pad(values, ((width // 2, width // 2), (0, 0)), constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=0)
        ordered = np.sort(np.abs(windows - median[..., None]))
        middle = (~np.isnan(windows)).sum(axis=2, keepdims=True) // 2
        local = np.take_along_axis(ordered, middle, axis=2)[..., 0]
        scales = (1.4826 * local, 1.4826 * np.nanmedian(deviation, axis=0), frame.std().values / 8)
        for scale in scales:
            for threshold in (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24):
                result = np.where(deviation > threshold * scale, median, values)
                if (error := np.nansum((result - truth) ** 2)) < least:
                    best, least = result, error
    return best
