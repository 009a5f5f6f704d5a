"""The error of forecasts on blocks of time that the fit has not seen."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._errors import TooLittleDataError, check_integer
from xdenoise._forecasting import var
from xdenoise._forecasting.forecast import NOT_CAUSAL, in_memory
from xdenoise._forecasting.groups import number_groups
from xdenoise._forecasting.reading import Observations, Projection, run_folds
from xdenoise._forecasting.var import Array, Steps
from xdenoise._labels.inputs.durations import NoiseMemory
from xdenoise._labels.messages import warn
from xdenoise._labels.names import free_name
from xdenoise._methods.denoise import Canonical, WoutersDiks, optimal, orthogonal, pca

_Mask = NDArray[np.bool_]
_METHODS: dict[str, Callable[..., Any]] = {"optimal": optimal, "orthogonal": orthogonal, "pca": pca}
_SCORES = {
    "mse": "mean squared error of the forecasts",
    "baseline_mse": "mean squared error of the fit's time mean",
    "n_values": "number of values scored",
    "signal_rank": "number of signal modes",
    "var_order": "number of lags of the VAR",
}


class _Options(TypedDict, total=False):
    rank: int | None
    lags: int
    estimator: Literal["canonical", "wouters-diks"] | Canonical | WoutersDiks
    noise_memory: NoiseMemory
    standardize: bool


def cross_validate(
    data: xr.DataArray,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    groups: str | int | xr.DataArray = 5,
    method: Literal["optimal", "orthogonal", "pca"] = "optimal",
    order: int | None = 2,
    steps: int = 1,
    weights: xr.DataArray | None = None,
    progress: bool | None = None,
    **options: Unpack[_Options],
) -> xr.Dataset:
    """Score a method by its forecasts of steps that it has not seen.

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
        typical block, and as many steps as that limit go unscored. Calls with the same `groups`,
        `order` and `steps` score the same values, so their errors can be compared.
    steps
        How many steps ahead each forecast is made. Noise with a memory can itself be forecast,
        which rewards a fit that keeps it. So set `steps` above the longest memory that you try.
    weights
        Each cell's weight, both in the fit and in the error.
    progress
        Force the progress bar on or off.
    **options
        Passed to the method: `rank`, `lags`, `estimator`, `noise_memory`, `standardize`. With a
        `noise_memory`, that many steps on both sides of a group are kept from the fit too, since
        they share its noise.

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
    >>> scores = da.denoise.cross_validate(groups=4)
    >>> scores.signal_rank.values
    array([4, 4, 4, 4])
    >>> bool((scores.mse < scores.baseline_mse).all())
    True
    """
    if method not in list(_METHODS):
        raise ValueError(f"method must be one of {list(_METHODS)}, got {method!r}. {NOT_CAUSAL}")
    order = None if order is None else check_integer("order", order, 0)
    steps = check_integer("steps", steps, 1)
    observations = Observations.read(data, dim, space)
    grouping, names, codes = number_groups(observations, groups)
    max_order = _max_order(codes, order, steps)
    memory = observations.in_steps(options.get("noise_memory", 0))
    cell_weights = observations.weights(weights)
    array, space = observations.array.isel({dim: observations.forwards}), observations.space

    def fold(code: int) -> dict[str, Any]:
        held = codes == code
        unseen = _with_margins(held, min(memory, len(held)))
        # Blank the steps and do not drop them, so that no lag joins the two sides.
        with observations.graph_lock:
            blanked = array.variable.where(xr.Variable(dim, ~unseen)).transpose(*array.dims)
        training = array.copy(deep=False, data=blanked.data)
        fit = _METHODS[method](training, dim, space, weights=weights, progress=False, **options)
        projection = Projection.read(array, fit.diagnostics)
        targets = np.flatnonzero(var.run_lengths(held) >= max_order + steps)
        factors, scores = _hindcasts(projection, unseen, targets, order, max_order, steps)
        with observations.graph_lock:
            sums = _sum_errors(projection, targets, factors, cell_weights)
        sums = in_memory(sums)
        total = np.where(sums["n_values"] > 0, sums["weight"], np.nan)
        means = {name: sums[name] / total for name in ("mse", "baseline_mse")}
        return scores | means | {"n_values": sums["n_values"].astype(int)}

    margins = f" and noise_memory={memory} steps on each side" if memory else ""
    folds = run_folds(fold, names, lambda one: f"With {grouping} {one}{margins} held out", progress)
    attrs = {"method": method, "order": "aic" if order is None else order, "steps": steps}
    attrs |= {key: str(value) for key, value in options.items()}
    return _gather(observations, grouping, names, folds).assign_attrs(attrs)


def _with_margins(held: _Mask, width: int) -> _Mask:
    """Mark every step within `width` of a held one."""
    count, step = np.cumsum([0, *held]), np.arange(len(held))
    return count[np.minimum(step + width + 1, len(held))] > count[np.maximum(step - width, 0)]


def _max_order(codes: Steps, order: int | None, lead: int) -> int:
    """Return the lags that a scored step needs. It depends on no fit, to be fair to all."""
    starts = np.flatnonzero(np.diff(codes, prepend=-2))
    lengths = np.diff(starts, append=len(codes))[codes[starts] >= 0]
    if order is None:
        order = max(min(var.usual_max_order(len(codes)), int(np.median(lengths)) // 4), 1)
    if lengths.max() < order + lead:
        raise ValueError(
            f"No group has more than {lengths.max()} successive steps, so none can be forecast "
            f"from {order} lags of its own. Use longer blocks, or lower order"
            + (" or steps." if lead > 1 else ".")
        )
    return order


def _hindcasts(
    projection: Projection,
    unseen: _Mask,
    targets: Steps,
    order: int | None,
    max_order: int,
    lead: int,
) -> tuple[Array, dict[str, Any]]:
    """Forecast the factors at `targets`, with NaN where data lack. Also return each VAR's size."""
    data, series = projection.data, np.asarray(projection.series, dtype=float)
    ranks = np.asarray(projection.field("signal_rank"), dtype=int)
    factors = np.full((*ranks.shape, len(targets), series.shape[-1]), np.nan)
    orders = np.zeros_like(ranks)
    for label, rank in np.ndenumerate(ranks):
        own, runs = series[label][:, :rank], var.runs_with_data(series[label])
        scored = (runs[targets] > 0) & (runs[targets - lead] >= max_order)
        try:
            model = (
                var.fit(np.where(unseen[:, None], np.nan, own), order, max_order) if rank else None
            )
        except TooLittleDataError as error:
            if not ranks.ndim:
                raise
            warn(f"{data.name} is not scored{data.where(label)}. {error}")
            continue
        factors[label][scored] = 0
        if model:
            factors[label][scored, :rank] = model.hindcast(own, targets[scored], lead)
            orders[label] = model.order
    return factors, {"signal_rank": ranks, "var_order": orders}


def _sum_errors(
    projection: Projection, targets: Steps, factors: Array, weights: xr.Variable
) -> dict[str, Any]:
    """Compare the forecasts with the data. NaN in the last column marks a step as unscored."""
    labels, dim, space = projection.data.labels, projection.data.dim, projection.data.space
    observed = projection.data.array.variable.isel({dim: targets})
    mode = free_name("mode", observed.dims)
    predicted = xr.Variable((*labels, dim, mode), factors)
    mean = xr.Variable((*labels, *space), projection.field("time_mean"))
    basis = xr.Variable((*labels, mode, *space), projection.field("basis"))
    if observed.chunks and len(targets):
        predicted, mean, basis = (
            one.chunk({key: observed.chunksizes.get(key, -1) for key in one.dims})
            for one in (predicted, mean, basis)
        )
    error = anomaly = observed - mean + predicted[..., -1]
    if basis.size:
        error = anomaly - xr.dot(predicted[..., :-1], basis, dim=mode)
    counted = anomaly.notnull() & (weights > 0)
    terms = {"mse": error**2, "baseline_mse": anomaly**2, "weight": counted}
    terms = {name: weights * term for name, term in terms.items()} | {"n_values": counted}
    # xarray's own sums swap the warning filters while they run, which is not thread-safe.
    axes = tuple(range(len(labels), observed.ndim))
    return {name: np.nansum(v.transpose(*labels, ...).data, axes) for name, v in terms.items()}


def _gather(
    data: Observations, grouping: str, names: Any, folds: list[dict[str, Any]]
) -> xr.Dataset:
    labels = data.labels
    scores = data.array.coords.to_dataset().drop_dims([data.dim, *data.space], errors="ignore")
    scores = scores.drop_vars(_SCORES.keys() - set(labels), errors="ignore")
    taken = {*data.array.dims, *scores.coords, *_SCORES}
    grouping = free_name("group" if grouping in taken else grouping, taken)
    for key, long_name in _SCORES.items():
        attrs = {"long_name": long_name} | (data.squared_units if key.endswith("mse") else {})
        values = np.array([fold[key] for fold in folds])
        scores[free_name(key, labels)] = ((grouping, *labels), values, attrs)
    return scores.assign_coords({grouping: names})
