"""The smoother: a Wiener filter along time for each combination of cells."""

from functools import partial

import numpy as np

from xdenoise._estimators.autoregression import levinson
from xdenoise._estimators.canonical import directions
from xdenoise._estimators.dimension import working_dimension
from xdenoise._estimators.subspaces import eigh_descending, neighbours
from xdenoise._estimators.types import (
    Checks,
    Estimate,
    Modes,
    Moments,
    Plan,
    Recipe,
    Spectrum,
    Track,
)

MOST_SCORES = 256


def recipe(lags: int) -> Recipe:
    """Bind the settings."""
    return Recipe(partial(_plan, lags), partial(_estimate, lags), MOST_SCORES)


def _plan(lags: int, spectrum: Spectrum) -> Plan:
    n_scores = min(len(spectrum.variances), MOST_SCORES)
    return Plan(n_scores, min(working_dimension(spectrum), n_scores), max(12, 2 * lags), 2 * lags)


def _estimate(lags: int, moments: Moments, track: Track) -> Estimate:
    m, n_steps, size = moments.n_working, moments.spectrum.n_steps, np.sqrt(moments.variances)
    turn = np.eye(len(size))
    eigenvalues, turn[:m, :m] = directions(moments.lagged[:, :m, :m], np.eye(m), neighbours(lags))
    auto = np.einsum("lid,id->dl", moments.lagged @ turn, turn)
    order = min(12, n_steps // 8)
    polynomial, _ = levinson(auto[:, : order + 1], 0.6 * np.log(n_steps) / n_steps)
    power = np.abs(np.fft.rfft(polynomial, 1024)) ** 2
    gain = 1 - power / power.max(axis=1, keepdims=True)
    taps = np.fft.irfft(gain)[:, : order + 1]
    spectra = 1 / power / np.mean(1 / power, axis=1, keepdims=True)
    share, white = np.mean(gain**2 * spectra, axis=1), spectra.min(axis=1)
    norm = np.linalg.norm(size[:, None] * turn, axis=0)
    kept = np.argsort(-share * norm**2)[: np.count_nonzero(share > 1e-12)]
    signal = Modes((turn * norm)[:, kept], (turn / norm)[:, kept].T, (share * norm**2)[kept])
    noise = (turn * white) @ turn.T
    values, vectors = eigh_descending(noise * np.outer(size, size))
    checks = Checks(
        (turn * share) @ turn.T,
        noise,
        np.full(2 * lags, np.nan),
        np.nan,
        False,
        auto[kept, 1 : 2 * lags + 1],
        np.full(len(kept), np.nan),
    )
    modes = Modes(vectors[:, :1] * size[:, None], vectors[:, :1].T / size, values[:1])
    return Estimate(signal, modes, eigenvalues, np.empty(0), checks, taps[kept])
