"""Checks of a projection that need no truth."""

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, PerPanel
from xdenoise._models.denoise.checks import beyond_memory, whiteness
from xdenoise._models.denoise.stats.correlations import sidak_p_value
from xdenoise._models.denoise.types import Checks, Modes, Moments
from xdenoise._runtime.batches import Calls, together

_CERTAIN = 0.01
"""A warning needs a whiteness p-value below this, so that few good fits get one by chance."""
_LARGE_IN_ONE_MODE = 0.03
"""And large memory. This share is about the error of a good fit on the paper's process."""
_LARGE_POOLED = 0.1
"""Or this share in all. Most fits to daily station records leave less, and cannot avoid it."""


def check_projection(moments: Moments, signal: Modes) -> Calls[Checks]:
    """Describe what the projection onto `signal` keeps and removes."""
    if moments.far is not None:
        return _check(moments, signal)
    checks: Checks = yield from together(_check, moments, signal)
    return checks


def _check(moments: Moments, signal: Modes) -> Checks:
    """Take a batch, or one panel whose noise has a memory."""
    kept = signal.filters @ signal.basis
    removed = np.eye(kept.shape[-1]) - kept
    traces = whiteness.removed_traces(moments, signal)
    images = moments.lagged[..., 1 : moments.n_lags, :, :] @ signal.filters[..., None, :, :]
    covariances = np.einsum("...lid,...id->...dl", images, signal.filters)
    modes = covariances / np.maximum(signal.variances, np.finfo(float).tiny)[..., None]

    time_scales = time_scale(modes, moments.spectrum.n_steps)
    find_memory = whiteness.find_memory
    if moments.far is not None:
        traces = np.append(traces[0], beyond_memory.removed_traces(moments, signal))
        modes = beyond_memory.autocorrelations(moments, signal.filters)
        covariances, find_memory = modes * signal.variances[:, None], beyond_memory.find_memory

    negligible = whiteness.is_negligible(traces[..., 0], moments)
    tests = find_memory(moments, signal)
    p_value = np.where(negligible, 1.0, sidak_p_value(*(test.p_value for test in tests)))[()]
    return Checks(
        kept.mT @ kept,
        removed.mT @ removed,
        traces[..., 1:] / np.where(negligible, np.inf, traces[..., 0])[..., None],
        p_value,
        (p_value < _CERTAIN) & _is_large(tests, traces, covariances),
        modes,
        time_scales,
    )


def _is_large(tests: list[whiteness.MemoryTest], traces: Array, kept: Array) -> PerPanel:
    """Weigh the removed memory against the removed variance, or the `kept` memory if that is less.

    On a long record the tests are certain of memory too slight to be worth a warning.
    """
    scale = np.minimum(traces[..., 0], np.abs(kept).max(axis=-1).sum(axis=-1))
    modes = [(test.p_value < _CERTAIN) * test.mode_covariance for test in tests]
    in_one_mode = np.max(modes, axis=0, initial=0) > _LARGE_IN_ONE_MODE * scale
    return in_one_mode | (np.abs(traces[..., 1:]).max(axis=-1) > _LARGE_POOLED * scale)


def time_scale(autocorrelation: Array, n_steps: int) -> Array:
    """Return the steps in which each row's autocorrelation, or its envelope, decays by `1/e`.

    That is `−1 / log r`, where `r` is the largest root's modulus in the autoregression of order 2
    with the same autocorrelations at lags 1 and 2. It is `−1 / log |φ|` for red noise, and the
    damping time, not the period, for an oscillation. It is at most the record's length.
    """
    first, second = autocorrelation[..., 0], autocorrelation[..., 1]
    older = (second - first**2) / np.maximum(1 - first**2, NEGLIGIBLE)
    newer = first * (1 - older)
    modulus = np.abs(np.abs(newer) + np.sqrt(newer**2 + 4 * older + 0j)) / 2
    return -1 / np.log(np.clip(modulus, np.finfo(float).tiny, np.exp(-1 / n_steps)))
