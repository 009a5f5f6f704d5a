"""Choose the mean's functions: a trend if there is one, and the harmonics that stand out."""

from collections.abc import Sequence

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.repair.prediction.mean import Basis
from xdenoise._models.repair.process.types import TINY

_STRAIGHT = 12
"""A trend has this many times the energy of the next polynomials. A random walk has about 9."""
_STEPS_FOR_TREND = 30
"""In fewer, a line is only a part of the weather."""
_NAMED = 5
"""A harmonic of a known period has this many times the median power around it: 3% do by chance."""
_FOUND = 25
"""A period that only the data show has this many: by chance, one frequency in 30 million."""
_MOST_FOUND = 2
"""Such as a day and a year, in a record without dates."""
_AROUND = 20
"""The frequencies on each side that give the background."""
_FEWEST_CYCLES = {"named": 1.9, "found": 4}
"""With fewer, a cycle cannot be told from the slow anomalies."""
_MOST_HARMONICS = 60
_STEPS_PER_HARMONIC = 16
"""So that the cycles use up no more than an eighth of a cell's values."""
_UNSEEN = 0.01
"""A blend of functions with less than this share of the usual energy lies in the gaps."""
_LONGEST_SPECTRUM = 2**24
"""Keeps a transform to 128 MB."""


def choose(signals: Array, times: Array, periods: Sequence[float]) -> Basis:
    """Return the basis for a panel's leading `signals`, of which the first is the network's mean.

    `periods` are those of the calendar. Others are found in the data.
    """
    span, chosen = (float(times[0]), float(times[-1])), np.empty(0)
    length = span[1] - span[0]
    most = min(len(times) // _STEPS_PER_HARMONIC, _MOST_HARMONICS)
    spacing = float(np.median(np.diff(times)))
    named = [each for each in periods if 2 * spacing <= each <= length / _FEWEST_CYCLES["named"]]
    for period in [*named, *[None] * _MOST_FOUND] if most and length < _LONGEST_SPECTRUM else ():
        spectrum = _Spectrum(_without(signals, Basis(span, True, chosen)(times)), times, spacing)
        if (period := period or spectrum.strongest_period()) is None:
            break
        harmonics = np.arange(1, min(period / spacing / 2 + TINY, 4 * _MOST_HARMONICS)) / period
        is_new = np.all(np.abs(harmonics[:, None] - chosen) > 1 / length, axis=1)
        chosen = np.append(chosen, harmonics[is_new & (spectrum(harmonics) > _NAMED)])[:most]
    rest = _without(signals, Basis(span, False, chosen)(times))
    return Basis(span, len(times) >= _STEPS_FOR_TREND and _has_trend(rest, times), chosen)


def _without(signals: Array, functions: Array) -> Array:
    design = np.vstack([np.ones(functions.shape[1]), functions])
    return signals - signals @ least_squares(design) @ design


def least_squares(design: Array) -> Array:
    """Return what turns rows into their coefficients. Functions that the steps miss get none."""
    return design.T @ np.linalg.pinv(design @ design.T, _UNSEEN, hermitian=True)


def _has_trend(signals: Array, times: Array) -> bool:
    """Return whether the network has a trend, or its cells have trends of their own."""
    line = np.interp(times, times[[0, -1]], [-1, 1])
    polynomials = np.linalg.qr(np.polynomial.legendre.legvander(line, 5)).Q
    energies = (signals @ polynomials[:, 1:]) ** 2
    parts = energies[0], energies[1:].sum(axis=0)
    return any(part[0] > _STRAIGHT * part[1:].mean() for part in parts)


class _Spectrum:
    """The signals' summed periodogram, over its running median."""

    def __init__(self, signals: Array, times: Array, spacing: float) -> None:
        from scipy.fft import next_fast_len, rfft
        from scipy.ndimage import median_filter

        places = np.rint(times - times[0]).astype(int)
        self._length = places[-1] + 1
        oversampling = np.clip(2**19 // self._length, 2, 16)  # so that peaks are placed well
        size = next_fast_len(int(oversampling * self._length), real=True)
        power = sum(np.abs(rfft(np.bincount(places, signal), size)) ** 2 for signal in signals)
        # Beyond half the rate of the values, the slow anomalies would appear again.
        power = np.asarray(power)[: int(size / 2 / max(spacing, 1)) + 1]
        self._frequencies = np.arange(len(power)) / size

        # A sample in pieces resolves no more than its number of steps would.
        resolved = np.fft.rfftfreq(len(times), spacing)
        coarse = np.interp(resolved, self._frequencies, power)
        background = median_filter(coarse, 2 * _AROUND + 1, mode="mirror")
        for at in range(1, min(_AROUND, len(coarse))):  # a lopsided window would miss the slope
            background[at] = np.median(coarse[1 : max(2 * at, 6)])
        background[0] = background[1]
        floor = TINY**2 * np.max(power) + np.finfo(float).tiny
        self._power = power
        self._ratio = power / np.maximum(np.interp(self._frequencies, resolved, background), floor)

    def __call__(self, frequencies: Array) -> Array:
        return np.interp(frequencies, self._frequencies, self._ratio)

    def strongest_period(self) -> float | None:
        """Return the period of the highest peak, or a multiple of it that has a peak too."""
        lowest = _FEWEST_CYCLES["found"] / self._length
        candidates = (self._frequencies >= lowest) & (self._ratio > _FOUND)
        if not candidates.any():
            return None
        peak = self._frequencies[np.where(candidates, self._power, 0).argmax()]
        slower = peak / np.arange(1, 5)  # two rush hours make a day's second harmonic the highest
        period = 1 / slower[(slower >= lowest) & (self(slower) > 2 * _NAMED)][-1]
        drift = abs(1 / period - 1 / round(period)) * self._length  # in cycles, over the record
        return float(round(period) if drift < 0.15 else period)
