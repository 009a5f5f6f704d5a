"""The posterior of the signal in each series, in the cosine basis of time.

A coefficient `c` whose variance is `S`, of which `N` is noise, holds a signal with the mean `G c`
and the variance `G N`, where `G = 1 − N / S`. Neither `S` nor `N` is known, so both moments are
averaged over a family of spectra, each weighed by its likelihood (Whittle, 1953).
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Mask
from xdenoise._models.denoise.draws.dynamics.bands import Bands

_TIME_SCALES = np.array([0.45, 0.65, 1, 1.6, 2.7, 5, 10, 25, 70, 200, 1000])
"""Of the signal, in steps: from a lag-1 autocorrelation of 0.1 to a trend."""
_NUGGETS = 1 / (1 + np.exp(np.array([9, 7.5, 6, 5, 4, 3, 2.2, 1.5, 0.8, 0, -0.7, -1.4, -2.1, -3])))
"""Shares of the variance above the floor that may be noise too: one that the cells share."""
_ONLY_THE_FLOOR = 0.5
"""The prior chance that a series with memory holds no such noise."""
_SHARES_WITH_SIGNAL = np.array([0, 0.03, 0.1, 0.3, 0.6, 0.9])
"""Of the removed components. They learn it from each other."""
_LOG_ODDS_OF_NONE = 4
"""The fit's tests found no more modes, at a level of 1% to 5%."""
_NOISE_TIME_SCALES = np.array([0.01, 0.1, 0.2, 0.3, 0.45, 0.6])
"""As shares of the lag by which the noise is said to be forgotten."""
_SLOW, _NEAR_BANDS = 3, 5
"""Signal may lie in cosines that turn over after more than 3 such lags. The next 5 bands span a
factor of about 8 in frequency."""


@dataclass(frozen=True)
class Evidence:
    """What is known of series of unit variance: the modes, then the removed components."""

    bands: Bands
    power: Array
    """Series by bands."""
    floor: Array
    """The variance of the noise that reaches each from the cells one by one."""
    ceiling: Array
    """Of each mode: the variance that the neighbouring steps do not explain."""
    driven: Mask
    """Which modes the others help to predict. A flat spectrum is then no sign of noise."""
    clustering: Array
    """How far loud and quiet spells raise the variance of each one's autocorrelations."""
    stands_out: Mask
    """Which are modes, or far louder than the floor can make a component by chance."""
    memory: int


@dataclass(frozen=True)
class Split:
    """Posterior means, series by bands."""

    gain: Array
    gain_variance: Array
    noise: Array
    kept_noise: Array
    """`G N`."""
    any_lost: float
    """The chance that any removed component holds signal."""


def _normalised(logarithms: Array) -> Array:
    """Turn log odds along the last axis into chances."""
    weights = np.exp(logarithms - logarithms.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _noise_colours(evidence: Evidence) -> Array:
    """Return the shape of each series' noise.

    With a memory it is the series' own, but for the slowest bands, where signal may lie on top.
    There it continues the next few bands as red noise would.
    """
    bands, power, lag = evidence.bands, evidence.power, evidence.memory + 1
    if not evidence.memory:
        return np.ones_like(power)
    n_slow = int(np.searchsorted(bands.frequencies, np.pi / lag / _SLOW))
    first = min(n_slow, len(bands.counts) - 2)
    position = np.arange(len(bands.counts)) - first
    counts = bands.counts * ((position >= 0) & (position < _NEAR_BANDS))
    red = bands.red(lag * _NOISE_TIME_SCALES)
    size = power @ (counts / red).T / counts.sum()
    weights = _normalised(-0.5 * (counts.sum() * np.log(size) + np.log(red) @ counts))
    return bands.shape(np.where(position < _NEAR_BANDS, weights * size @ red, power))


def _red_signals(evidence: Evidence, colour: Array, floor: Array) -> tuple[Array, Array, Array]:
    """Return `S`, `N` and the log posterior of red signals in noise: series, models, bands."""
    bands, power = evidence.bands, evidence.power
    red = bands.red(_TIME_SCALES * (1 + 4 * evidence.memory))
    # Red spectra, and squares of the slower ones for a smooth signal.
    signals = np.vstack([red, bands.shape(red[2:] ** 2)])
    nuggets = np.repeat(np.append(0, _NUGGETS), len(signals))
    least = np.minimum(bands.average(floor) / bands.average(power), 1)[:, None]
    share = (least + (1 - least) * nuggets)[..., None]
    noise = share * colour[:, None]
    spectrum = noise + (1 - share) * np.tile(signals, (len(_NUGGETS) + 1, 1))
    size = bands.average(power[:, None] / spectrum)[..., None]
    spectrum *= size
    noise *= size
    noise[:, : len(signals)] = np.minimum(floor[:, None], spectrum[:, : len(signals)])

    modes, time_scales = slice(len(evidence.ceiling)), np.append(_TIME_SCALES, _TIME_SCALES[2:])
    of_nugget = np.where(nuggets > 0, (1 - _ONLY_THE_FLOOR) / len(_NUGGETS), _ONLY_THE_FLOOR)
    prior = np.tile(of_nugget, (len(power), 1))
    # The slower a signal, the likelier the fit was to find it. What it removed is mostly quick.
    prior[modes.stop :] /= np.tile(time_scales, len(_NUGGETS) + 1)
    posterior = np.log(prior / prior.sum(axis=1, keepdims=True))
    posterior -= 0.5 * np.log(spectrum) @ bands.counts
    too_loud = (nuggets > 0) & (bands.average(noise[modes]) > evidence.ceiling[:, None])
    posterior[modes][too_loud | evidence.driven[:, None]] = -np.inf
    return spectrum, noise, posterior


def _any_signal(evidence: Evidence, floor: Array) -> tuple[Array, Array]:
    """Return `S` and the log posterior of a signal of any spectrum, over the floor alone."""
    from scipy.special import gammainc

    counts, power = evidence.bands.counts, evidence.power
    # With a flat prior on `log S` above the floor, `N / S` has a truncated gamma law in each band.
    # So a band that is faint by chance does not pass for one without signal.
    floor = np.maximum(floor, NEGLIGIBLE * power)
    shape, ratio = counts / 2, np.maximum(power / floor, 1)
    spectrum = floor * ratio * gammainc(shape, shape * ratio) / gammainc(shape + 1, shape * ratio)
    # Each band's own level is a parameter, and pays Schwarz's price.
    posterior = -0.5 * (np.log(power) @ counts + np.sum(1 + np.log1p(counts)))
    # Among many cells the faint components are sorted by frequency, so noise alone can be quick.
    possible = (evidence.stands_out | (evidence.bands.fast(power) < 1)) & (not evidence.memory)
    possible[: len(evidence.driven)] |= evidence.driven
    return spectrum, np.where(possible, posterior, -np.inf)


def _chance_of_signal(log_ratios: Array) -> tuple[Array, float]:
    """Return that of each removed component and of any, from their log likelihood ratios."""
    with np.errstate(divide="ignore"):
        signal = np.log(_SHARES_WITH_SIGNAL)[:, None] + log_ratios
    either = np.logaddexp(signal, np.log1p(-_SHARES_WITH_SIGNAL)[:, None])
    shares = _normalised(either.sum(axis=1) + _LOG_ODDS_OF_NONE * (_SHARES_WITH_SIGNAL == 0))
    return shares @ np.exp(signal - either), float(1 - shares[0])


def split(evidence: Evidence) -> Split:
    """Average over red signals in any noise, any signal over the floor, and noise alone."""
    bands, power, n_modes = evidence.bands, evidence.power, len(evidence.ceiling)
    colour = _noise_colours(evidence)
    usual = np.median(colour, axis=0) if len(colour) else np.ones(len(bands.counts))
    floor = np.minimum(evidence.floor, bands.fast(power / usual))[:, None] * usual

    spectrum, noise, posterior = _red_signals(evidence, colour, floor)
    free_spectrum, free_posterior = _any_signal(evidence, floor)
    posterior = np.column_stack([posterior, free_posterior])
    only_noise = colour * bands.average(power / colour)[:, None]
    log_ratios = np.logaddexp.reduce(posterior, axis=1) + 0.5 * np.log(only_noise) @ bands.counts
    log_ratios /= evidence.clustering
    of_removed, any_lost = _chance_of_signal(log_ratios[n_modes:])
    chance = np.append(np.ones(n_modes), of_removed)

    weights = np.column_stack([chance[:, None] * _normalised(posterior), 1 - chance])
    spectrum = np.concatenate([spectrum, free_spectrum[:, None], only_noise[:, None]], axis=1)
    noise = np.concatenate([noise, floor[:, None], only_noise[:, None]], axis=1)
    gain = 1 - noise / spectrum
    mean, square, noise, kept = (
        (weights[:, None] @ each)[:, 0] for each in (gain, gain**2, noise, gain * noise)
    )
    return Split(mean, np.maximum(square - mean**2, 0), noise, kept, any_lost)
