"""The error of one-step forecasts on blocks of time that the fit has not seen."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise import _methods
from xdenoise._blocks.runtime.progress import Progress
from xdenoise._errors import DenoiseWarning, TooLittleDataError, check_integer
from xdenoise._forecasting import var
from xdenoise._forecasting.factors import NOT_CAUSAL, Matched, in_memory, match
from xdenoise._forecasting.groups import number_groups
from xdenoise._forecasting.var import Array
from xdenoise._labels.inputs.record import Record, listing, read_record
from xdenoise._labels.inputs.weights import cell_weights
from xdenoise._labels.results.advice import warn
from xdenoise._methods import Canonical, WoutersDiks

_Mask = NDArray[np.bool_]
_SCORES = {
    "mse": "mean squared error of the one-step forecasts",
    "baseline_mse": "mean squared error of the fit's time mean",
    "n_values": "number of values scored",
    "signal_rank": "number of signal modes",
    "var_order": "number of lags of the VAR",
}


class _Options(TypedDict, total=False):
    rank: int | None
    lags: int
    estimator: Literal["canonical", "wouters-diks"] | Canonical | WoutersDiks
    standardize: bool


def cross_validate(
    data: xr.DataArray,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    groups: str | int | xr.DataArray = 5,
    method: Literal["optimal", "orthogonal", "pca"] = "optimal",
    order: int | None = 2,
    weights: xr.DataArray | None = None,
    progress: bool | None = None,
    **options: Unpack[_Options],
) -> xr.Dataset:
    """Score a method by its one-step forecasts of steps that it has not seen.

    Each group is held out in turn. The method and a VAR on its factors are fitted to the rest,
    and each held-out step is forecast from the steps before it in its own group. No lag spans a
    cut, so the first `order` steps after one are not scored. This compares methods and ranks where
    no truth is known (Wouters and Diks, section 4.3).

    Parameters
    ----------
    data, dim, space
        As for `optimal`, but only a DataArray.
    groups
        A number of equal blocks of time, a name such as ``"time.year"``, or a DataArray of labels
        over `dim`. A step whose label is NaN is never held out.
    method
        The denoiser. `smooth` draws on later steps, and is refused.
    order
        The VAR's number of lags. With None, AIC chooses it for each fit, up to a quarter of a
        typical block, and as many steps as that limit go unscored. Calls with the same `groups`
        and `order` score the same values, so their errors can be compared.
    weights
        Each cell's weight, both in the fit and in the error.
    progress
        Force the progress bar on or off.
    **options
        Passed to the method: `rank`, `lags`, `estimator`, `standardize`.

    Returns
    -------
    xarray.Dataset
        Over the groups and any further dimension: ``mse``, the mean over steps and cells of the
        squared error, in the data's units squared; ``baseline_mse``, the same for a forecast of
        the mean; ``n_values``, how many values they average; and each fit's ``signal_rank`` and
        ``var_order``. The errors are NaN for a group with nothing to score.

    See Also
    --------
    forecast

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> oblique = da.denoise.cross_validate(groups=4, rank=4)
    >>> oblique.mse.sizes
    Frozen({'block': 4})
    >>> eofs = da.denoise.cross_validate(groups=4, rank=4, method="pca")
    >>> bool(oblique.mse.mean() < eofs.mse.mean() < eofs.baseline_mse.mean())
    True
    """
    denoise = partial(_method(method), weights=weights, progress=False, **options)
    if order is not None:
        order = check_integer("order", order, 0)
    record = read_record(data, dim, space)
    name, labels, codes = _groups_forwards(record, groups)
    reach = _reach(codes, order)
    cells = cell_weights(weights, record)

    folds = []
    advice: dict[str, Warning | str] = {}
    for code in Progress(progress).track(range(len(labels)), "cross-validation"):
        held = codes == code
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", DenoiseWarning)
                matched = _fit_without(record, held, denoise)
                folds.append(_score(matched, held, order, reach, cells))
        except ValueError as error:
            raise ValueError(f"With {name} {labels[code]} held out: {error}") from None
        for one in caught:
            if issubclass(one.category, DenoiseWarning):
                advice.setdefault(str(labels[code]), one.message)
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    if advice:
        warn(f"With {name} {listing(advice)} held out. The first: {next(iter(advice.values()))}")
    attrs = {"method": method, "order": "aic" if order is None else int(order)}
    attrs |= {key: str(value) for key, value in options.items()}
    return _gather(record, name, labels, folds).assign_attrs(attrs)


def _method(name: str) -> Callable[..., Any]:
    if name == "smooth":
        raise ValueError(f"Cannot cross-validate by forecasts: {NOT_CAUSAL}")
    if name not in ("optimal", "orthogonal", "pca"):
        raise ValueError(f"method must be 'optimal', 'orthogonal' or 'pca', got {name!r}.")
    return getattr(_methods, name)


def _groups_forwards(record: Record, groups: Any) -> tuple[str, Any, NDArray[np.intp]]:
    """Return `number_groups` from the oldest step on, with a free name for their dimension."""
    array = record.array.isel({record.dim: slice(None, None, -1 if record.backwards else 1)})
    if isinstance(groups, xr.DataArray) and record.backwards and record.dim not in groups.coords:
        groups = groups.isel({record.dim: slice(None, None, -1)}, missing_dims="ignore")
    name, labels, codes = number_groups(array, record.dim, groups)
    taken = {None, *array.dims, *_SCORES, *_kept_coords(record)}
    return "group" if name is None or name in taken else name, labels, codes


def _reach(codes: NDArray[np.intp], order: int | None) -> int:
    """Return how many steps after each cut go unscored. It depends on no fit, to be fair to all."""
    starts = np.flatnonzero(np.diff(codes, prepend=-2))
    lengths = np.diff(starts, append=len(codes))[codes[starts] >= 0]
    if order is None:
        order = max(min(var.usual_max_order(len(codes)), int(np.median(lengths)) // 4), 1)
    if lengths.max() <= order:
        raise ValueError(
            f"No group has more than {lengths.max()} successive steps, so none can be forecast "
            f"from {order} lags of its own. Use longer blocks, or lower order."
        )
    return order


def _fit_without(record: Record, held: _Mask, denoise: Callable[..., Any]) -> Matched:
    """Blank the held steps and do not drop them, so that no lag joins the two sides."""
    array = record.array
    kept = xr.Variable(record.dim, ~held[::-1] if record.backwards else ~held)
    training = array.copy(deep=False, data=array.variable.where(kept).transpose(*array.dims).data)
    return match(array, denoise(training, record.dim, record.space).diagnostics)


def _score(
    matched: Matched, held: _Mask, order: int | None, reach: int, weights: Array | None
) -> dict[str, Any]:
    """Return the `_SCORES` of one fold, each over the labels."""
    record, ranks = matched.record, matched.ranks
    series = np.asarray(matched.series, dtype=float)
    steps = np.flatnonzero(var.run_lengths(held) > reach)
    factors = np.full((*ranks.shape, len(steps), series.shape[-1]), np.nan)
    orders = np.zeros_like(ranks)
    for label, rank in np.ndenumerate(ranks):
        scored = var.runs_of(series[label])[steps] > reach
        own = series[label][:, :rank]
        try:
            if rank:
                training = np.where(held[:, None], np.nan, own)
                orders[label] = var.choose_order(training, reach) if order is None else order
                model = var.fit(training, int(orders[label]))
        except TooLittleDataError as error:
            if not record.labels:
                raise
            warn(f"{record.stack.name} is not scored at {record.describe(label)}. {error}")
            continue
        factors[label][scored] = 0
        if rank:
            design = var.regressors(own, steps[scored], model.k_ar)
            factors[label][scored, :rank] = design @ model.params
    return _errors(matched, steps, factors, weights) | {"signal_rank": ranks, "var_order": orders}


def _errors(
    matched: Matched, steps: NDArray[np.intp], factors: Array, weights: Array | None
) -> dict[str, Any]:
    """Compare the forecasts of `steps` with the data. NaN factors mark a step as unscored."""
    record, stack = matched.record, matched.record.stack
    at = stack.n_time - 1 - steps if record.backwards else steps
    # Plain variables, since only positions matter from here on.
    observed = record.array.variable.isel({record.dim: at})
    fitted = {
        name: xr.Variable(
            (*record.labels, *own, *record.space), matched.field(name, *own, *record.space)
        )
        for name, own in {"time_mean": (), "basis": ("mode",)}.items()
    }
    predicted = xr.Variable((*record.labels, record.dim, "mode"), factors)
    if stack.lazy and len(steps):
        predicted = predicted.chunk({key: observed.chunksizes[key] for key in predicted.dims[:-1]})
        for name, variable in fitted.items():
            fitted[name] = variable.chunk({key: observed.chunksizes[key] for key in record.space})
    anomaly = observed - fitted["time_mean"] + predicted[..., -1]
    error = anomaly
    if factors.shape[-1] > 1:
        error = anomaly - xr.dot(predicted[..., :-1], fitted["basis"], dim="mode")
    weight = xr.Variable((), 1.0)
    if weights is not None:
        weight = xr.Variable(record.space, np.nan_to_num(weights).reshape(stack.space_shape))
    counted = anomaly.notnull() & (weight > 0)
    terms = (weight * error**2, weight * anomaly**2, weight * counted, counted)
    sums = (term.sum([record.dim, *record.space]).transpose(*record.labels) for term in terms)
    squares, baseline, total, count = in_memory([one.data for one in sums])
    total = np.where(count > 0, total, np.nan)
    return {"mse": squares / total, "baseline_mse": baseline / total, "n_values": count.astype(int)}


def _kept_coords(record: Record) -> dict[Any, xr.DataArray]:
    coords = record.array.coords
    return {name: one for name, one in coords.items() if set(one.dims) <= set(record.labels)}


def _gather(record: Record, name: str, labels: Any, folds: list[dict[str, Any]]) -> xr.Dataset:
    variables = {
        key: ((name, *record.labels), np.array([fold[key] for fold in folds]), {"long_name": text})
        for key, text in _SCORES.items()
    }
    kept = _kept_coords(record)
    coords = record.array.coords.to_dataset()
    coords = coords.drop_vars([key for key in coords.coords if key not in kept or key in _SCORES])
    scores = xr.Dataset(variables, coords.coords).assign_coords({name: labels})
    if record.units is not None:
        for key in ("mse", "baseline_mse"):
            scores[key].attrs["units"] = f"({record.units})^2"
    return scores
