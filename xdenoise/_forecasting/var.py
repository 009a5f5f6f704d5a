"""A vector autoregression (VAR) on a series in which a row of NaN is an empty step.

statsmodels cannot leave rows out of its regression, so the least squares are solved here and
handed to its results class. Without empty steps, the numbers are those of `VAR(series).fit`.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._errors import TooLittleDataError

if TYPE_CHECKING:
    from statsmodels.tsa.vector_ar.var_model import VARResults

Array = NDArray[np.floating[Any]]
_Steps = NDArray[np.intp]

_ROWS_PER_REGRESSOR = 4
"""With fewer, AIC runs off to the highest order on offer."""
_MOST_REGRESSORS = 1024
_BLOCK_ROWS = 8192
_ROUNDING = 1e-12


def run_lengths(present: NDArray[np.bool_]) -> _Steps:
    """Count, for each step, the unbroken run of present steps that ends with it."""
    count = np.arange(1, len(present) + 1)
    return count - np.maximum.accumulate(np.where(present, 0, count))


def runs_of(series: Array) -> _Steps:
    """Return the `run_lengths` of the steps that hold data."""
    return run_lengths(np.asarray(~np.isnan(series).any(axis=1)))


def regressors(series: Array, steps: _Steps, order: int) -> Array:
    """Return a row for each of `steps`: a one, the step before it, the one before that, ..."""
    return np.column_stack([np.ones(len(steps)), *(series[steps - 1 - k] for k in range(order))])


def usual_max_order(n_steps: int) -> int:
    """Return the last order that statsmodels, and so the paper, lets AIC try."""
    return round(12 * (n_steps / 100) ** 0.25)


def _max_order(runs: _Steps, rank: int) -> int:
    """Lower the usual limit until it leaves enough rows: all orders are compared on the same."""
    order = min(usual_max_order(int(np.sum(runs > 0))), max(_MOST_REGRESSORS // rank, 1))
    half = np.sum(runs > 1) / 2
    while order > 1 and np.sum(runs > order) < max(_ROWS_PER_REGRESSOR * (order * rank + 1), half):
        order -= 1
    return max(order, 1)


def _require_rows(found: int, needed: int, order: int, rank: int) -> None:
    if found < needed:
        raise TooLittleDataError(
            f"A VAR of order {order} on {rank} factors needs {needed} steps that each follow "
            f"{order} with data, and there are {found}. Give a longer record, or lower "
            + ("order or rank." if order > 1 else "rank.")
        )


def _sizes(columns: Array) -> Array:
    size = np.sqrt(np.nanmean(columns**2, axis=0))
    return np.where(size > 0, size, 1.0)


def choose_order(series: Array, limit: int | None = None) -> int:
    """Return the order of least AIC, from 0 up to `limit` at most."""
    runs, rank = runs_of(series), series.shape[1]
    _require_rows(int(np.sum(runs > 1)), 2 * rank + 2, 1, rank)
    most = _max_order(runs, rank) if limit is None else min(_max_order(runs, rank), limit)
    steps, scaled = np.flatnonzero(runs > most), series / _sizes(series)

    # The orders are nested, so one QR factorisation holds the residuals of them all.
    triangle = np.empty((0, 1 + (most + 1) * rank))
    for block in np.array_split(steps, 1 + len(steps) // _BLOCK_ROWS):
        rows = np.hstack([regressors(scaled, block, most), scaled[block]])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
    criteria = []
    for order in range(most + 1):
        left = triangle[1 + order * rank :, -rank:]
        # The floor keeps rounding error from choosing the order of an exact cycle or trend.
        covariance = left.T @ left / len(steps) + _ROUNDING * np.eye(rank)
        criteria.append(np.linalg.slogdet(covariance)[1] + 2 * order * rank**2 / len(steps))
    return int(np.argmin(criteria))


def fit(series: Array, order: int | None) -> "VARResults":
    """Regress each step on a constant and the `order` steps before it, where all hold data."""
    order = choose_order(series) if order is None else order
    steps, rank = np.flatnonzero(runs_of(series) > order), series.shape[1]
    _require_rows(len(steps), order * rank + 2, order, rank)
    design = regressors(series, steps, order)
    size = _sizes(design)
    params = np.linalg.lstsq(design / size, series[steps], rcond=_ROUNDING)[0] / size[:, None]
    residuals = series[steps] - design @ params
    covariance = residuals.T @ residuals / (len(steps) - len(params))
    endog = np.vstack([series[steps[0] - order : steps[0]], series[steps]])
    return _as_statsmodels(endog, design, params, covariance, order)


def _as_statsmodels(
    endog: Array, design: Array, params: Array, covariance: Array, order: int
) -> "VARResults":
    from statsmodels.tsa.vector_ar.util import make_lag_names
    from statsmodels.tsa.vector_ar.var_model import VAR, VARResults

    rank = endog.shape[1]
    names = [f"mode_{mode + 1}" for mode in range(rank)]
    # The constructor refuses a single series, although the results handle one.
    model: Any = VAR(endog if rank > 1 else np.tile(endog, 2))
    model.endog, model.neqs, model.nobs, model.k_trend = endog, rank, len(design), 1
    model.data.ynames, model.data.xnames = names, make_lag_names(names, order, 1)
    return VARResults(endog, design, params, covariance, order, model=model, names=names)


def error_covariances(model: "VARResults", series: Array, others: Array, n_leads: int) -> Array:
    """Return, for each lead, the covariance of the forecast errors of `series` with `others`.

    The error at lead `h` is `Σ_{j<h} Φ_j e_{t−j}`, with `Φ` the moving-average weights.
    """
    steps = np.flatnonzero(runs_of(series) > model.k_ar)
    shocks, others = np.zeros_like(series), np.nan_to_num(others)
    shocks[steps] = series[steps] - regressors(series, steps, model.k_ar) @ model.params
    terms = [
        weight @ shocks[: max(len(shocks) - lag, 0)].T @ others[lag:]
        for lag, weight in enumerate(model.ma_rep(n_leads - 1))
    ]
    return np.cumsum(terms, axis=0) / max(len(steps), 1)


def companion(model: "VARResults") -> Array:
    """Return the matrix that moves the last steps, newest first, on by one."""
    rank = model.neqs
    matrix = np.eye(max(model.k_ar, 1) * rank, k=-rank)
    matrix[:rank, : model.k_ar * rank] = model.params[1:].T
    return matrix


def predict(model: "VARResults", series: Array, n_steps: int) -> tuple[Array, Array]:
    """Return the means and the covariances of the `n_steps` after the end of `series`.

    A Kalman filter runs from the last full set of lags, so empty steps near the end are bridged
    by their own forecasts, and widen the covariances.
    """
    rank, depth, runs = model.neqs, max(model.k_ar, 1), runs_of(series)
    if runs.max() < depth:
        raise TooLittleDataError(
            f"A VAR of order {model.k_ar} starts from {depth} successive steps with data, and "
            f"the longest such run has {runs.max()}. Pass more steps, or a lower order."
        )
    start = np.flatnonzero(runs >= depth)[-1] + 1
    state, move = series[start - depth : start][::-1].ravel(), companion(model)
    spread = np.zeros_like(move)
    means, covariances = [], []
    for observed in np.vstack([series[start:], np.full((n_steps, rank), np.nan)]):
        state = move @ state
        state[:rank] += model.params[0]
        spread = _advance(move[:rank], _advance(move[:rank], spread).T)
        spread[:rank, :rank] += model.sigma_u
        if not np.isnan(observed).any():
            gain = spread[:, :rank] @ np.linalg.pinv(spread[:rank, :rank], hermitian=True)
            state += gain @ (observed - state[:rank])
            spread -= gain @ spread[:rank]
        means.append(state[:rank].copy())
        covariances.append(spread[:rank, :rank].copy())
    # The error of the coefficients adds this share to a one-step forecast; use it for all.
    inflation = 1 + len(model.params) / model.nobs
    return np.array(means[-n_steps:]), inflation * np.array(covariances[-n_steps:])


def _advance(coefficients: Array, rows: Array) -> Array:
    """Multiply by the companion matrix, which but for its top rows only shifts."""
    return np.vstack([coefficients @ rows, rows[: -len(coefficients)]])
