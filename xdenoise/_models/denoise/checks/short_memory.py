"""Notice noise with a short memory, which a fit that assumes white noise keeps as signal."""

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.stats.correlations import directions
from xdenoise._models.denoise.types import Moments
from xdenoise._runtime.batches import Calls, together

_FEW_STEPS = 4
"""The last lag that the default `lags=2` sums."""
_MANY = 3
"""One or two modes with a short memory are as likely to be weak signal."""
_FORGOTTEN = 0.02
"""A squared correlation with the past, beyond chance, that is too small to count as memory."""
_FADED = 0.05
"""An autocorrelation so low that the tests beyond it rarely find a mode."""


def suggest_memory(moments: Moments, rank: int) -> Calls[int]:
    """Return a `noise_memory` to try if many modes forget within a few steps, and otherwise 0."""
    m = moments.n_working
    if moments.far is not None or m < _MANY:
        return 0
    white, steps, variates, forgets = yield from together(_forgetful, moments.working)
    forgetful = variates[:, forgets]
    if forgetful.shape[1] <= m - rank:  # the fit kept none of them
        return 0

    lagged = forgetful.T @ white[1:] @ forgetful
    first, axes = np.linalg.eigh((lagged[0] + lagged[0].T) / 2)
    # The eigenvalues of white noise's lag-1 autocorrelation end at the edge of Wigner's law.
    coloured = axes[:, first > max(np.sqrt(2 * len(first) / steps), _FADED)]
    if coloured.shape[1] < _MANY:
        return 0
    return _steps_to_fade(np.mean(np.sum(coloured * (lagged @ coloured), axis=1), axis=1))


def _forgetful(moments: Moments) -> tuple[Array, Array, Array, Mask]:
    """Return the whitened moments, their effective steps, some variates, and which ones forget."""
    m = moments.n_working
    white = outliers.whiten(moments.damped[:, : _FEW_STEPS + 1, :m, :m])[0]
    last = white.shape[1] - 1
    steps = outliers.effective_steps(moments, 1, outliers.volatility_clustering(moments, 1))
    offsets = list(range(-last, -last // 2))
    squared, variates = directions(white, np.eye(m), offsets)
    chance = m * (1 + np.sqrt(len(offsets))) ** 2 / steps
    return white, steps, variates, squared < _FORGOTTEN + chance[:, None]


def _steps_to_fade(autocorrelation: Array) -> int:
    """Return the last lag before an autocorrelation from lag 1 fades, continued geometrically."""
    if (faded := np.flatnonzero(autocorrelation[1:] < _FADED)).size:
        return int(faded[0]) + 1
    decay = autocorrelation[-1] ** (1 / len(autocorrelation))
    return int(np.log(_FADED) / np.log(min(decay, 0.9)))
