"""Forecast the cells with a vector autoregression (VAR) on the denoised factors."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._errors import TooLittleDataError, check_integer, check_share
from xdenoise._forecasting import future, var
from xdenoise._forecasting.reading import Projection
from xdenoise._forecasting.var import Array
from xdenoise._labels.messages import warn
from xdenoise._runtime.limits import require_memory

if TYPE_CHECKING:
    from statsmodels.tsa.vector_ar.var_model import VARResults

NOT_CAUSAL = (
    "smooth draws on later steps, so a VAR on its factors would have seen what it forecasts."
)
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
        VAR's error plus that of the removed noise. That noise is not forecast, even if the fit
        gave it a memory.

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
    order = None if order is None else check_integer("order", order, 0)
    levels = None if quantiles is None else _levels(quantiles)
    projection = _project(data, diagnostics)
    _require_room(projection, steps, 0 if levels is None else len(levels))
    mean, variance = _mean_and_variance(projection, steps, order, with_variance=levels is not None)
    if levels is None:
        return future.label(projection, mean, None)
    deviation = np.sqrt(np.maximum(variance, 0))
    values = [mean + NormalDist().inv_cdf(level) * deviation for level in levels]
    return future.label(projection, np.stack(values, axis=-3), levels)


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
    order = None if order is None else check_integer("order", order, 0)
    projection = _project(data, diagnostics)
    name, labels = projection.data.name, projection.data.labels
    if labels:
        raise ValueError(
            f"{name} has a VAR for each {labels[0]!r}. Select one on both the data and the "
            f"diagnostics, with .sel({labels[0]}=...)."
        )
    if not (rank := int(projection.field("signal_rank"))):
        raise ValueError(
            "The fit has rank 0, so there are no factors for a VAR, and the forecast is the mean. "
            "Set rank in the fit to keep some."
        )
    series = np.asarray(_training(projection), dtype=float)[:, :rank]
    try:
        return var.fit(series, order).to_statsmodels()
    except TooLittleDataError as error:
        raise ValueError(f"Cannot fit a VAR to {name}. {error}") from None


def in_memory(arrays: dict[str, Any]) -> dict[str, Array]:
    """Compute whichever arrays are lazy together, so that they share their reads."""
    if any(hasattr(array, "dask") for array in arrays.values()):
        from dask.base import compute

        (arrays,) = compute(arrays)
    return {name: np.asarray(array, dtype=float) for name, array in arrays.items()}


def _levels(quantiles: Sequence[float]) -> Array:
    if np.ndim(quantiles) != 1 or not len(quantiles):
        raise TypeError(f"quantiles must be a sequence, such as (0.05, 0.95); got {quantiles!r}.")
    for level in quantiles:
        check_share("Each of quantiles", level)
    return np.asarray(quantiles, dtype=float)


def _project(data: xr.DataArray, diagnostics: xr.Dataset | xr.DataTree) -> Projection:
    if not isinstance(data, xr.DataArray):
        raise TypeError(
            f"Expected an xarray DataArray, got {type(data).__name__}. A Dataset is forecast one "
            "variable at a time: ds[name].denoise.forecast(diagnostics[name])."
        )
    projection = Projection.read(data, diagnostics)
    if projection.traits.filters_in_time:
        raise ValueError(
            f"Cannot forecast with these diagnostics: {NOT_CAUSAL} Use optimal instead."
        )
    return projection


def _require_room(projection: Projection, steps: int, n_quantiles: int) -> None:
    n_cells = projection.data.array.size // projection.series.shape[-2]
    rank = projection.series.shape[-1] - 1
    # For each step: copies of the cells, the factors' covariances, and Python's own objects.
    n_values = steps * ((4 + 2 * n_quantiles) * n_cells + 3 * rank**2 + 64)
    require_memory(n_values, f"Forecasting {steps} steps of {n_cells} cells", "Lower steps.")


def _training(projection: Projection) -> Any:
    """Return the longer series of factors: the data's, or that in the diagnostics."""
    fit, own = projection.fit, projection.series
    longer = "factors" in fit and fit["factors"].sizes.get(fit.dim, 0) > own.shape[-2]
    return projection.field("factors") if longer else own


def _load(projection: Projection, with_variance: bool) -> dict[str, Array]:
    """Return the data's `latest` factors, the VAR's `training` series, and parts of the fit."""
    fit, n_space = projection.fit, len(projection.data.space)
    over_cells, over_time = ["time_mean", "basis"] + ["noise_std"] * with_variance, []
    # What was removed adds to the VAR's error in some cells and cancels it in others, if it is
    # correlated with the factors: at the same step, or, through its memory, at earlier ones.
    # The latter moves an interval by a few percent, so a fit saved without its series may skip it.
    remembers = fit.attrs.get("noise_memory") and "noise_factors" in fit
    if with_variance and (remembers or not projection.traits.uncorrelated_noise):
        over_cells, over_time = [*over_cells, "noise_basis"], ["factors", "noise_factors"]
    fields = {name: projection.field(name) for name in over_cells + over_time}
    parts = in_memory(fields | {"latest": projection.series, "training": _training(projection)})
    for name in over_cells:
        shape = parts[name].shape
        parts[name] = parts[name].reshape(*shape[:-n_space], math.prod(shape[-n_space:]))
    return parts


def _mean_and_variance(
    projection: Projection, steps: int, order: int | None, with_variance: bool
) -> tuple[Array, Array]:
    """Return the mean and the variance, over the labels, the steps and the flat cells."""
    data, parts = projection.data, _load(projection, with_variance)
    mean = np.repeat(parts["time_mean"][..., None, :], steps, axis=-2)
    variance = np.zeros(mean.shape)
    if with_variance:
        variance += parts["noise_std"][..., None, :] ** 2
    failures = {}
    for label, rank in np.ndenumerate(np.asarray(projection.field("signal_rank"), dtype=int)):
        if not rank:
            continue
        try:
            model = var.fit(parts["training"][label][:, :rank], order)
            factors, covariances = model.forecast(parts["latest"][label][:, :rank], steps)
        except TooLittleDataError as error:
            if not data.labels:
                raise ValueError(f"Cannot forecast {data.name}. {error}") from None
            failures[label], mean[label] = error, np.nan
            continue
        if (growth := model.growth()) > _EXPLOSIVE ** (1 / steps):
            warn(
                f"The forecast model (VAR) of {data.name}{data.where(label)} is explosive: it "
                f"grows by {growth - 1:.1%} a step. Forecast fewer steps, lower order, or remove "
                "the trend."
            )
        basis = parts["basis"][label][:rank]
        mean[label] += factors @ basis
        if with_variance:
            variance[label] += _in_cells(basis, covariances, basis)
        if "noise_factors" in parts:
            fitted, noise = parts["factors"][label][:, :rank], parts["noise_factors"][label]
            shared = model.error_covariances(fitted, noise, steps)
            variance[label] += 2 * _in_cells(basis, shared, parts["noise_basis"][label])
    if failures:
        first = next(iter(failures.values()))
        warn(f"The forecast of {data.name} is NaN{data.where(*failures)}. {first}")
    return mean, variance


def _in_cells(left: Array, covariances: Array, right: Array) -> Array:
    """Turn the covariances of two sets of factors into those within each cell."""
    return np.array([np.sum(left * (covariance @ right), axis=0) for covariance in covariances])
