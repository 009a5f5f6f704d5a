"""How well the steps before and after predict the modes. Noise cannot be predicted at all."""

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Mask

_MOST_MODES = 16
"""That are regressed on each other. The rest are faint, and are regressed on themselves."""
_STEPS_PER_MODE = 16
"""Each brings four regressors, and each of those needs four steps."""
_DRIVEN = 0.8
"""Of what a mode's own neighbours leave unexplained. Chance takes off less than a tenth."""
_ORDERS = (1, 2, 3, 4)
"""Of the autoregressions that `common_noise` compares."""
_SHARES = (0.1, 0.25, 0.5)
"""Of the unexplained variance along an axis, which noise cannot exceed."""
_STRIDES = (0.3, 0.3, 0.2, 0.2, 0.15, 0.15, 0.1, 0.1)
"""Of the search from the best of those, as shares of the unexplained deviation on each axis."""
_MOST_STEPS, _MOST_JOINT_MODES, _N_AXES = 1024, 6, 3
"""These hold the search to the time of a few draws."""


def unexplained(modes: Array, memory: int) -> tuple[Array, Mask]:
    """Regress series of unit variance on the two nearest steps, each side, beyond the memory.

    Return the covariance of the residuals, and for which series the others are of clear help.
    """
    (n_steps, n_modes), reach = modes.shape, memory + 2
    if n_steps - 2 * reach < _STEPS_PER_MODE:
        return np.eye(n_modes), np.zeros(n_modes, bool)
    offsets = (0, -reach, 1 - reach, reach - 1, reach)
    shifted = np.stack([modes[reach + at : n_steps - reach + at] for at in offsets], axis=1)
    alone = np.array([_residual(shifted[..., mode], 1)[0, 0] for mode in range(n_modes)])
    count = min(n_modes, _MOST_MODES, len(shifted) // _STEPS_PER_MODE)
    covariance = np.diag(alone)
    covariance[:count, :count] = _residual(shifted[..., :count].reshape(len(shifted), -1), count)
    return covariance, np.diag(covariance) < _DRIVEN * alone


def _residual(columns: Array, n_targets: int) -> Array:
    """Return the covariance of the first columns about their regression on the others."""
    n_steps, n_columns = columns.shape
    products = columns.T @ columns + NEGLIGIBLE * n_steps * np.eye(n_columns)
    squares = np.linalg.inv(np.linalg.inv(products)[:n_targets, :n_targets])
    return np.asarray(squares / (n_steps - n_columns + n_targets))


def common_noise(modes: Array) -> Array:
    """Return the deviation in each mode of one white noise that lies among them, if it shows.

    No projection removes it, and in modes that drive each other no single spectrum reveals it. But
    it turns a vector autoregression into a longer one, so Schwarz's criterion decides between
    autoregressions with and without it. It is sought along the least predictable axes.
    """
    found = np.zeros(modes.shape[1])
    modes = modes[:_MOST_STEPS, : min(_MOST_JOINT_MODES, len(modes) // _STEPS_PER_MODE)]
    n_steps, count = modes.shape
    if count < 2:
        return found
    variances, axes = np.linalg.eigh(unexplained(modes, 0)[0])
    axes *= np.sign(axes.sum(axis=0))
    ceilings = (axes * np.sqrt(np.maximum(variances, 0))).T
    noises = np.vstack(
        [np.zeros(count), *(np.sqrt(share) * ceilings[-_N_AXES:] for share in _SHARES)]
    )
    lagged = np.hstack([modes[_ORDERS[-1] - lag : n_steps - lag] for lag in (0, *_ORDERS)])

    def scores(order: int, noises: Array) -> Array:
        n_fitted = order * count**2 + count * noises.any(axis=1)
        likelihoods = _log_likelihoods(lagged[:, : count * (order + 1)], noises)
        return np.asarray(likelihoods - n_fitted * np.log(n_steps) / 2)

    def search(order: int) -> tuple[float, Array]:
        """Return the best score at this order, and its noise."""
        first = scores(order, noises)
        noise, score = noises[1 + first[1:].argmax()], first[1:].max()
        for stride in _STRIDES:
            moves = stride * np.vstack([np.zeros(count), ceilings, -ceilings])
            nearby = scores(order, noise + moves)
            noise, score = noise + moves[nearby.argmax()], nearby.max()
        return (score, noise) if score > first[0] else (first[0], noises[0])

    found[:count] = max(map(search, _ORDERS), key=lambda result: result[0])[1]
    return found


def _log_likelihoods(lagged: Array, noises: Array) -> Array:
    """Return Whittle's, for an autoregression under each row of `noises` as a white noise.

    The residuals `r` of an autoregression `A` under the noise `v` have the spectrum `Q + a a*`,
    where `a = A(ω) v`. Sherman and Morrison's formula inverts it.
    """
    from scipy.fft import rfft

    n_steps, count = len(lagged), noises.shape[1]
    n_lags = lagged.shape[1] // count
    by_lag = np.einsum("kl,ma,mb->mkalb", np.eye(n_lags), noises, noises)
    moments = lagged.T @ lagged / n_steps - by_lag.reshape(len(noises), *2 * lagged.shape[1:])
    moments += NEGLIGIBLE * np.eye(lagged.shape[1])
    possible = np.linalg.eigvalsh(moments)[:, 0] > 0
    # With the present step last, the last rows of the inverse root are `Q^(-1/2) A`.
    roots = np.linalg.cholesky(moments[possible, ::-1, ::-1])
    whitening = np.linalg.inv(roots)[:, -count:, ::-1]
    residuals = rfft(whitening @ lagged.T, norm="ortho")
    pulses = whitening.reshape(-1, count, n_lags, count) @ noises[possible, None, :, None]
    response = rfft(pulses[..., 0], n_steps)
    spread = 1 + np.sum(np.abs(response) ** 2, axis=1)
    along = np.abs(np.sum(response.conj() * residuals, axis=1)) ** 2 / spread
    misfit = np.sum(np.abs(residuals) ** 2, axis=1) - along + np.log(spread)
    volume = np.log(np.diagonal(roots, axis1=1, axis2=2)[:, -count:]).sum(axis=1)
    likelihoods = np.full(len(noises), -np.inf)
    likelihoods[possible] = -n_steps * (volume + misfit.mean(axis=1) / 2)
    return likelihoods
