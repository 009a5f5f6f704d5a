"""A vector autoregression (VAR) on a series in which a row of NaN is an empty step.

On a complete series the numbers are those of statsmodels' `VAR(series).fit`. That cannot serve
here: it refuses empty steps and a single series, its search for the order takes 20 times as long
(10 factors, 10,000 steps), and importing it changes the warning filters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._errors import TooLittleDataError

if TYPE_CHECKING:
    from statsmodels.tsa.vector_ar.var_model import VARResults

Array = NDArray[np.floating[Any]]
Steps = NDArray[np.intp]

_ROWS_PER_REGRESSOR = 4
"""With fewer, AIC runs off to the highest order on offer."""
_MAX_REGRESSORS = 1024
"""The search for the order costs their square for each step."""
_BLOCK_ROWS = 8192
"""Keeps a block of that many regressors to 64 MiB."""
_ROUNDING = 1e-12
"""Below this relative size, a residual or a singular value is float64's rounding error."""


@dataclass(frozen=True)
class Var:
    """A fitted VAR. Its state is a column of the last `depth` steps, newest first."""

    series: Array
    steps: Steps
    """Those of `series` that the regression explains."""
    order: int
    params: Array
    """A row for each of the `_regressors`, and a column for each factor."""
    covariance: Array
    """Of the residuals."""

    @property
    def rank(self) -> int:
        """The number of factors."""
        return int(self.series.shape[1])

    @property
    def depth(self) -> int:
        """The steps in the state."""
        return max(self.order, 1)

    @cached_property
    def _coefficients(self) -> Array:
        return self.params[1:].T if self.order else np.zeros((self.rank, self.rank))

    def _advance(self, states: Array) -> Array:
        """Multiply by the companion matrix, which but for its top rows only shifts."""
        return np.concatenate([self._coefficients @ states, states[: -self.rank]])

    def growth(self) -> float:
        """Return the factor by which the fastest solution grows in one step."""
        return float(np.abs(np.linalg.eigvals(self._advance(np.eye(self.depth * self.rank)))).max())

    def hindcast(self, series: Array, targets: Steps, lead: int) -> Array:
        """Forecast each of the `targets` from the steps that end `lead` before it."""
        states = np.nan_to_num(_regressors(series, targets - lead + 1, self.depth)[:, 1:].T)
        for _ in range(lead):
            states = self._advance(states)
            states[: self.rank] += self.params[0][:, None]
        return states[: self.rank].T

    def forecast(self, series: Array, n_leads: int) -> tuple[Array, Array]:
        """Return the means and the covariances of the `n_leads` steps after the end of `series`.

        A Kalman filter runs from the last full set of lags, so empty steps near the end are
        bridged by their own forecasts, and widen the covariances.
        """
        rank, depth, runs = self.rank, self.depth, runs_with_data(series)
        if runs.max() < depth:
            raise TooLittleDataError(
                f"A VAR of order {self.order} starts from {depth} successive steps with data, and "
                f"the longest such run has {runs.max()}. Pass more steps, or a lower order."
            )
        start = np.flatnonzero(runs >= depth)[-1] + 1
        state = series[start - depth : start][::-1].ravel()
        spread: Array = np.zeros((len(state), len(state)))
        means, covariances = [], []
        for observed in np.vstack([series[start:], np.full((n_leads, rank), np.nan)]):
            state, spread = self._advance(state), self._advance(self._advance(spread).T)
            state[:rank] += self.params[0]
            spread[:rank, :rank] += self.covariance
            if not np.isnan(observed).any():
                gain = spread[:, :rank] @ np.linalg.pinv(spread[:rank, :rank], hermitian=True)
                state += gain @ (observed - state[:rank])
                spread -= gain @ spread[:rank]
            means.append(state[:rank].copy())
            covariances.append(spread[:rank, :rank].copy())
        # The error of the coefficients adds this share to a one-step forecast; use it for all.
        inflation = 1 + len(self.params) / len(self.steps)
        return np.array(means[-n_leads:]), inflation * np.array(covariances[-n_leads:])

    def error_covariances(self, series: Array, others: Array, n_leads: int) -> Array:
        """Return, for each lead, the covariance of the forecast errors of `series` with `others`.

        The error at lead `h` is `Σ_{j<h} Φ_j e_{t−j}`, with `Φ` the response to a residual `e`.
        """
        steps = np.flatnonzero(runs_with_data(series) > self.order)
        residuals, others = np.zeros_like(series), np.nan_to_num(others)
        residuals[steps] = series[steps] - self.hindcast(series, steps, 1)
        response: Array = np.eye(self.depth * self.rank, self.rank)
        terms = []
        for lag in range(n_leads):
            terms.append(response[: self.rank] @ (residuals[: -lag or None].T @ others[lag:]))
            response = self._advance(response)
        return np.cumsum(terms, axis=0) / max(len(steps), 1)

    def to_statsmodels(self) -> "VARResults":
        """Return the regression as a statsmodels result, over its own steps only."""
        from statsmodels.tsa.vector_ar.var_model import VAR, VARResults

        first, names = self.steps[0], [f"mode_{mode + 1}" for mode in range(self.rank)]
        sample = np.vstack([self.series[first - self.order : first], self.series[self.steps]])
        # The result takes only names from the model, which refuses a single series.
        model = VAR(sample if self.rank > 1 else np.tile(sample, 2))
        model.endog_names[:] = names
        design = _regressors(self.series, self.steps, self.order)
        return VARResults(
            sample, design, self.params, self.covariance, self.order, model=model, names=names
        )


def fit(series: Array, order: int | None, max_order: int | None = None) -> Var:
    """Regress each step on a constant and the `order` steps before it, where all hold data."""
    order = choose_order(series, max_order) if order is None else order
    steps, rank = np.flatnonzero(runs_with_data(series) > order), series.shape[1]
    _require_rows(len(steps), order * rank + 2, order, rank)
    design = _regressors(series, steps, order)
    scale = _scales(design)
    params = np.linalg.lstsq(design / scale, series[steps], rcond=_ROUNDING)[0] / scale[:, None]
    residuals = series[steps] - design @ params
    return Var(series, steps, order, params, residuals.T @ residuals / (len(steps) - len(params)))


def choose_order(series: Array, max_order: int | None = None) -> int:
    """Return the order of least AIC. All orders are compared on the same steps."""
    runs, rank = runs_with_data(series), series.shape[1]
    _require_rows(int(np.sum(runs > 1)), 2 * rank + 2, 1, rank)
    last = min(usual_max_order(int(np.sum(runs > 0))), max(_MAX_REGRESSORS // rank, 1))
    half = np.sum(runs > 1) / 2
    while last > 1 and np.sum(runs > last) < max(_ROWS_PER_REGRESSOR * (last * rank + 1), half):
        last -= 1
    last = min(last, max_order or last)
    steps, scaled = np.flatnonzero(runs > last), series / _scales(series)

    # The orders are nested, so one QR factorisation holds the residuals of them all.
    triangle = np.empty((0, 1 + (last + 1) * rank))
    for block in np.array_split(steps, 1 + len(steps) // _BLOCK_ROWS):
        rows = np.hstack([_regressors(scaled, block, last), scaled[block]])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
    criteria = []
    for order in range(last + 1):
        left = triangle[1 + order * rank :, -rank:]
        # The floor keeps rounding error from choosing the order of an exact cycle or trend.
        covariance = left.T @ left / len(steps) + _ROUNDING * np.eye(rank)
        criteria.append(np.linalg.slogdet(covariance)[1] + 2 * order * rank**2 / len(steps))
    return int(np.argmin(criteria))


def usual_max_order(n_steps: int) -> int:
    """Return the last order that statsmodels, and so the paper, lets AIC try."""
    return round(12 * (n_steps / 100) ** 0.25)


def run_lengths(present: NDArray[np.bool_]) -> Steps:
    """Count, for each step, the unbroken run of present steps that ends with it."""
    count = np.arange(1, len(present) + 1)
    return count - np.maximum.accumulate(np.where(present, 0, count))


def runs_with_data(series: Array) -> Steps:
    """Return the `run_lengths` of the steps that hold data."""
    return run_lengths(np.asarray(~np.isnan(series).any(axis=1)))


def _regressors(series: Array, steps: Steps, order: int) -> Array:
    """Return a row for each of `steps`: a one, the step before it, the one before that, ..."""
    return np.column_stack([np.ones(len(steps)), *(series[steps - 1 - k] for k in range(order))])


def _scales(columns: Array) -> Array:
    scale = np.sqrt(np.nanmean(columns**2, axis=0))
    return np.where(scale > 0, scale, 1.0)


def _require_rows(found: int, needed: int, order: int, rank: int) -> None:
    if found < needed:
        raise TooLittleDataError(
            f"A VAR of order {order} on {rank} factors needs {needed} steps whose previous "
            f"{order} also have data, and there are {found}. Give a longer record, or lower "
            + ("order or rank." if order > 1 else "rank.")
        )
