"""Forecast the cells with a vector autoregression (VAR) on the denoised factors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xdenoise._errors import TooLittleDataError, check_integer, check_share
from xdenoise._forecasting import future, var
from xdenoise._forecasting.factors import Matched, in_memory, match
from xdenoise._forecasting.var import Array
from xdenoise._labels.inputs.record import listing
from xdenoise._labels.results.advice import warn

if TYPE_CHECKING:
    from statsmodels.tsa.vector_ar.var_model import VARResults

_EXPLOSIVE = 2.0
"""Growth over the whole forecast that earns a warning. A trend has roots just above 1."""


def forecast(
    data: xr.DataArray,
    diagnostics: xr.Dataset | xr.DataTree,
    *,
    steps: int = 1,
    order: int | None = None,
    quantiles: Sequence[float] | None = None,
) -> xr.DataArray:
    """Forecast the steps after the end of `data`, with a VAR on its denoised factors.

    The factors follow ``f_t = c + Σ_s B_s f_{t−s} + e_t``, and the forecast of the cells is
    ``time_mean + f · basis`` (Wouters and Diks, section 3.4). The VAR is estimated on the factors
    of `data`, or on those in `diagnostics` if they are the longer series. Either way the forecast
    starts from the latest steps of `data`.

    Parameters
    ----------
    data
        The observed record, or newer steps over the same cells, with or without gaps. A dask
        array is read once.
    diagnostics
        Those of `optimal`, `orthogonal` or `pca`, fresh or reopened. `smooth` draws on later
        steps, and is refused.
    steps
        How many steps to forecast.
    order
        The VAR's number of lags; by default, that of least AIC.
    quantiles
        Return these quantiles of the values that will be observed, in place of their mean:
        ``(0.05, 0.95)`` is a 90% prediction interval. They are Gaussian, with the variance of the
        VAR's error plus that of the removed noise.

    Returns
    -------
    xarray.DataArray
        In memory, labelled as `data` is, with the nearest step first and with time stamps that
        continue those of `data`. With `quantiles`, it has a first dimension ``quantile``. At rank
        0 it is the mean. It is NaN for a cell that had no data in the fit.

    Warns
    -----
    DenoiseWarning
        If the stamps are uneven or have no step to infer, if the VAR is explosive, or if a label
        of a further dimension has too little data and comes back as NaN.

    See Also
    --------
    fit_var, cross_validate

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(n_time=400, rng=0).observed
    >>> diagnostics = da.denoise.optimal().diagnostics
    >>> da.denoise.forecast(diagnostics, steps=3).time.values
    array([400, 401, 402])
    >>> low, high = da.denoise.forecast(diagnostics, steps=3, quantiles=(0.05, 0.95))
    >>> low.sizes
    Frozen({'time': 3, 'station': 50})
    """
    steps = check_integer("steps", steps, 1)
    order = _checked(order)
    matched = match(data, diagnostics)
    levels = None if quantiles is None else _levels(quantiles, data)
    mean, variance = _moments(matched, steps, order, spread=levels is not None)
    if levels is None:
        return future.label(matched, mean, None)

    from scipy.special import ndtri

    deviation = np.sqrt(np.maximum(variance, 0))[..., None, :, :]
    values = mean[..., None, :, :] + ndtri(levels)[:, None, None] * deviation
    return future.label(matched, values, levels)


def fit_var(
    data: xr.DataArray, diagnostics: xr.Dataset | xr.DataTree, *, order: int | None = None
) -> "VARResults":
    """Return the VAR that `forecast` uses, as a statsmodels result.

    The arguments are those of `forecast`. With a further dimension, select one label of both.

    Returns
    -------
    statsmodels.tsa.vector_ar.var_model.VARResults
        For the series ``mode_1``, ``mode_2``, ..., with a constant. Its sample leaves out the
        empty steps, and the steps whose lags touch one.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rank=4, order=2, rng=0).observed
    >>> model = da.denoise.fit_var(da.denoise.optimal().diagnostics)
    >>> model.k_ar, model.coefs.shape
    (2, (2, 4, 4))
    """
    order = _checked(order)
    matched = match(data, diagnostics)
    record = matched.record
    if record.labels:
        raise ValueError(
            f"{record.stack.name} has a VAR for each {record.labels[0]!r}. Select one on both the "
            f"data and the diagnostics, with .sel({record.labels[0]}=...)."
        )
    if not matched.ranks:
        raise ValueError(
            "The fit has rank 0, so there are no factors for a VAR, and the forecast is the mean. "
            "Set rank in the fit to keep some."
        )
    series = matched.field("factors", record.dim, "mode") if matched.fit_is_longer else None
    series = np.asarray(matched.series if series is None else series, dtype=float)
    try:
        return var.fit(series[:, : matched.ranks], order)
    except TooLittleDataError as error:
        raise ValueError(f"Cannot fit a VAR to {record.stack.name}. {error}") from None


def _checked(order: int | None) -> int | None:
    return None if order is None else check_integer("order", order, 0)


def _levels(quantiles: Sequence[float], data: xr.DataArray) -> Array:
    if np.ndim(quantiles) != 1 or not len(quantiles):
        raise TypeError(f"quantiles must be a sequence, such as (0.05, 0.95); got {quantiles!r}.")
    for level in quantiles:
        check_share("Each of quantiles", level)
    if "quantile" in data.dims:
        raise ValueError("The data have a dimension 'quantile' already. Rename it first.")
    return np.asarray(quantiles, dtype=float)


def _read_series(matched: Matched, spread: bool) -> dict[str, Array]:
    """Return the data's own factors, and whichever series of the fit the forecast needs."""
    dim, series = matched.record.dim, {"own": matched.series}
    # Only `optimal` removes something that is uncorrelated with the VAR's errors. With the other
    # methods, the two add up in some cells and cancel in others.
    overlaps = spread and matched.fit.attrs.get("method") != "optimal"
    if matched.fit_is_longer or overlaps:
        series["stored"] = matched.field("factors", dim, "mode")
    if overlaps:
        series["noise"] = matched.field("noise_factors", dim, "noise_mode")
    return dict(zip(series, in_memory(list(series.values())), strict=True))


def _moments(matched: Matched, steps: int, order: int | None, spread: bool) -> tuple[Array, Array]:
    """Return the mean and, if `spread`, the variance, over the labels, the steps and the cells."""
    record, series = matched.record, _read_series(matched, spread)
    training = series["stored" if matched.fit_is_longer else "own"]
    bases = matched.over_cells("basis", "mode")
    mean = np.repeat(matched.over_cells("time_mean")[..., None, :], steps, axis=-2)
    variance = np.zeros(mean.shape)
    if spread:
        variance += matched.over_cells("noise_std")[..., None, :] ** 2
    noise_bases = matched.over_cells("noise_basis", "noise_mode") if "noise" in series else None

    failures = {}
    for label, rank in np.ndenumerate(matched.ranks):
        if not rank:
            continue
        try:
            model = var.fit(training[label][:, :rank], order)
            factors, covariances = var.predict(model, series["own"][label][:, :rank], steps)
        except TooLittleDataError as error:
            if not record.labels:
                raise ValueError(f"Cannot forecast {record.stack.name}. {error}") from None
            failures[record.describe(label)], mean[label] = error, np.nan
            continue
        _warn_if_explosive(model, steps, f"{record.stack.name} {record.describe(label)}".strip())
        basis = bases[label][:rank]
        mean[label] += factors @ basis
        if spread:
            variance[label] += [np.sum(basis * (one @ basis), axis=0) for one in covariances]
        if noise_bases is not None:
            stored, noise = series["stored"][label][:, :rank], series["noise"][label]
            for lead, shared in enumerate(var.error_covariances(model, stored, noise, steps)):
                variance[label][lead] += 2 * np.sum(basis * (shared @ noise_bases[label]), axis=0)
    if failures:
        warn(
            f"The forecast of {record.stack.name} is NaN at {listing(failures, '; ')}. "
            f"{next(iter(failures.values()))}"
        )
    return mean, variance


def _warn_if_explosive(model: "VARResults", steps: int, name: str) -> None:
    root = np.abs(np.linalg.eigvals(var.companion(model))).max()
    if root > _EXPLOSIVE ** (1 / steps):
        warn(
            f"The VAR of {name} is explosive: it grows by {root - 1:.1%} a step. Forecast fewer "
            "steps, lower order, or remove the trend first."
        )
