"""Power spectra of combinations of the scores, shrunk to white where chance explains them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdenoise._math.autoregression import (
    N_FREQUENCIES,
    choose_order,
    fit_red_plus_white,
    is_definite,
    partial_autocorrelations,
    power_spectrum,
)
from xdenoise._math.types import Array
from xdenoise._runtime.batches import Calls, together

_PENALTY = 0.6
"""The price of one more order, as a share of Schwarz's `log T`, which is too dear for filtering."""
_POOLED = 16
"""So many neighbouring scores are about alike, and cut the error of a spectrum fourfold."""
_POOLED_DEVIATIONS = 3.5
"""One of 16 groups of white scores passes this on about 1 record in 300."""


@dataclass(frozen=True)
class PowerSpectra:
    """Of series of unit variance, each in a row."""

    autocorrelation: Array
    """As observed, from lag 0."""
    n_steps: float
    """How many steps a record without gaps would need to estimate that as well."""
    power: Array
    order: Array
    """Of the autoregression; 0 for a white series."""
    padding: Array
    """White variance that is in `power` but not in the series: see `make_definite`."""
    lowest: Array
    """The mean of each spectrum's lowest quarter, since its very minimum is biased low."""
    median: Array

    def with_leading(self, leading: "PowerSpectra") -> "PowerSpectra":
        """Replace the first rows."""
        rows: dict[str, Any] = {
            name: np.concatenate([new, getattr(self, name)[len(new) :]])
            for name, new in vars(leading).items()
            if name != "n_steps"
        }
        return replace(self, **rows)


def make_definite(autocorrelation: Array) -> tuple[Array, Array]:
    """Mix in white noise until each row is a possible autocorrelation; return them and its share.

    After `without_empty_steps`, every lag has a sampling error of its own. The most negative
    eigenvalue of the Toeplitz matrix measures that error.
    """
    lags = np.arange(autocorrelation.shape[-1])
    lowest, doubtful = np.zeros(autocorrelation.shape[:-1]), ~is_definite(autocorrelation)
    matrices = autocorrelation[doubtful][:, np.abs(lags[:, None] - lags)]
    lowest[doubtful] = np.linalg.eigvalsh(matrices)[:, 0]
    kept = 1 / (1 + 2 * np.maximum(-lowest, 0))
    return np.where(lags > 0, autocorrelation * kept[..., None], 1), 1 - kept


def fit_spectra(
    autocorrelation: Array, n_steps: float, chance: Array, first_pooled: int, gappy: bool
) -> Calls[PowerSpectra]:
    """Fit an autoregression to each row, and shrink it by what `chance` would add to its `Q`.

    Rows from `first_pooled` on that are weak alone may be clear together with their neighbours.
    """
    padding: Array = np.zeros(len(autocorrelation))
    if gappy:
        autocorrelation, padding = yield from together(make_definite, autocorrelation)
    else:
        autocorrelation = np.where(np.arange(autocorrelation.shape[1]) > 0, autocorrelation, 1)
    partials, n_fitted, evidence = yield from together(
        _fit, autocorrelation, n_steps=n_steps, penalty=_PENALTY
    )
    trust = np.maximum(1 - (chance + n_fitted) / np.maximum(evidence, 1e-9), 0)
    # On this scale, a slight doubt adds no white noise to a series that has next to none.
    partials = np.tanh(np.sqrt(trust)[:, None] * np.arctanh(partials))

    weak = first_pooled + np.flatnonzero(trust[first_pooled:] < 0.5)
    for group in np.array_split(weak, max(len(weak) // _POOLED, 1)) if len(weak) > 1 else ():
        mean, steps = autocorrelation[group].mean(axis=0, keepdims=True), n_steps * len(group)
        # Only persistence counts: being orthogonal to the slow leading scores makes these jagged.
        if mean[0, 1] * np.sqrt(steps) > _POOLED_DEVIATIONS:
            partials[group] = _fit(mean, steps, 1.0)[0]
    order = np.max((partials != 0) * np.arange(1, partials.shape[1] + 1), axis=1)
    power, levels, red = np.ones((len(order), N_FREQUENCIES)), np.ones((2, len(order))), order > 0
    power[red] = power_spectrum(partials[red, : order.max()])
    ordered = np.sort(power[red], axis=1)
    levels[:, red] = ordered[:, : N_FREQUENCIES // 4].mean(axis=1), ordered[:, N_FREQUENCIES // 2]
    return PowerSpectra(autocorrelation, n_steps, power, order, padding, *levels)


def _fit(autocorrelation: Array, n_steps: float, penalty: float) -> tuple[Array, Array, Array]:
    """Return the better model's partial autocorrelations, number of parameters and `Q`."""
    price = penalty * np.log(n_steps)
    partials = partial_autocorrelations(autocorrelation)
    n_fitted, evidence = choose_order(partials, n_steps, price)
    partials *= np.arange(partials.shape[-1]) < n_fitted[..., None]
    red, red_evidence = fit_red_plus_white(autocorrelation, n_steps)
    # Akaike's criterion, which estimates the filter's loss, decides between the two.
    better = (red_evidence > 2 * price) & (red_evidence - 2 * 2 > evidence - 2 * n_fitted)
    partials[better], n_fitted[better], evidence[better] = red[better], 2, red_evidence[better]
    return partials, n_fitted, evidence
