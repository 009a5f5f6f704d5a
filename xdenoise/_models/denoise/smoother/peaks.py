"""Spectra as narrow peaks on a broad background.

Noise that forgets within `q` steps has a spectrum with no detail finer than about `π / q`. What
lasts longer makes a narrower peak: at frequency zero for a trend, or at the frequency of a cycle.
Each spectrum is fitted as a sum of fixed shapes of both kinds, by Whittle's likelihood.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import NEGLIGIBLE, Array

LONGEST_TIME_SCALE = 32
"""In memories. A narrower peak would need longer taps, to leave out under 3% of the noise."""
_SHORTEST_TIME_SCALE = 5
"""In memories. A steep peak any wider could pass for the top of the background."""
_FEWEST_IN_PEAK = 2
"""A peak is no narrower than this over the record's length, or its taps would outlast it."""
_STEEPNESS = 3
"""A peak falls as `ω⁻⁶`. The record is then continued along a parabola, which suits a trend."""
_FORGOTTEN = 0.2
"""The most autocorrelation that red noise may have left, one step beyond its memory."""
_RED_EVIDENCE = 3.0
"""Twice the log-likelihood ratio that a red signal must add: about a test at 5%, on one side."""
_CLEARLY_RED = 30.0
"""With so much, it gets all of the tail that it could have: a random walk is rough throughout."""
_BAND_GROWTH = 1.25
"""Bands widen by this factor away from a peak, so a long record has few more of them."""
_KNOT_GROWTH = 1.5
"""The background is piecewise linear, with knots this factor apart in frequency..."""
_FEWEST_PER_KNOT = 16
"""...or as far apart as it takes to estimate each level to within a third."""
_ITERATIONS = 50
"""Eight times as many change no error of the benchmark by 3%."""


@dataclass(frozen=True)
class SplitSpectra:
    """Spectra in bands of frequency, with a row for each series. White noise has its variance."""

    frequencies: Array
    """The middle of each band, in radians a step."""
    widths: Array
    """As shares of all frequencies."""
    peaks: Array
    background: Array


def split_spectra(power: Array, cycles: list[float], memory: int, chance: Array) -> SplitSpectra:
    """Fit the squared cosine transforms in the rows of `power`, with peaks at 0 and at `cycles`.

    A peak is shrunk by the log-likelihood ratio that `chance` would give its series.
    """
    n_time, centres = power.shape[1], np.array([0, *cycles])
    edges = _band_edges(n_time, centres)
    counts = np.diff(edges).astype(float)
    frequencies = (edges[:-1] + edges[1:] - 1) / 2 * np.pi / n_time
    power = np.maximum(np.add.reduceat(power, edges[:-1], axis=1, dtype=float) / counts, NEGLIGIBLE)

    distances = np.abs(frequencies - centres[:, None])
    scales = np.array([LONGEST_TIME_SCALE, _SHORTEST_TIME_SCALE]) * (memory + 1)
    narrowest, widest = np.maximum(1 / scales, _FEWEST_IN_PEAK / n_time)
    peak_widths = np.geomspace(narrowest, widest, int(np.log2(widest / narrowest)) + 2)[:, None]
    steep = [(1 + (distance / peak_widths) ** 2) ** -_STEEPNESS for distance in distances]
    broad = _background_shapes(frequencies, memory, n_time)
    red = _red_shapes(frequencies, np.exp(-np.geomspace(1 / 16, 1, 5) / (memory + 1)))

    # A red signal has a broad tail. It can stand in for any background, so it needs evidence.
    plain, misfit = _fit(power, counts, [broad, *steep])
    groups = [broad, np.vstack([steep[0], red]), *steep[1:]]
    with_red, red_misfit = _fit(power, counts, groups)
    if (rough := misfit - red_misfit > _CLEARLY_RED).any():
        with_red[:, rough] = _fit(power[rough], counts, groups, favoured=1)[0]
    better = (misfit - red_misfit > _RED_EVIDENCE)[:, None]
    background, *peaks = np.where(better, with_red, plain)

    ratios = np.array(peaks) / background
    evidence = np.maximum((ratios - np.log1p(ratios)) @ counts, NEGLIGIBLE)
    trusted = np.sum(np.maximum(1 - chance / evidence, 0)[:, :, None] * peaks, axis=0)
    return SplitSpectra(frequencies, counts / counts.sum(), trusted, background)


def _band_edges(n_time: int, centres: Array) -> NDArray[np.intp]:
    """Return the bands' edges in a cosine transform, less the two waves that a line takes."""
    offsets = np.geomspace(1, n_time, int(np.log(n_time) / np.log(_BAND_GROWTH)))
    around = centres[:, None] * n_time / np.pi + np.concatenate([-offsets, [0], offsets])
    return np.unique(np.clip(np.append(around, [2, n_time]).round(), 2, n_time).astype(np.intp))


def _background_shapes(frequencies: Array, memory: int, n_time: int) -> Array:
    """Return rows whose sums are the spectra of noise that forgets within `memory` steps."""
    knots = [_KNOT_GROWTH * np.pi / (memory + 1)]
    least = _FEWEST_PER_KNOT * np.pi / n_time
    while (knot := max(_KNOT_GROWTH * knots[-1], knots[-1] + least)) < np.pi - least:
        knots.append(knot)
    at = np.log([*knots, np.pi])
    free = [np.interp(np.log(frequencies), at, row) for row in np.eye(len(at))]
    # Below the first knot the background rises only as red noise or a running mean can.
    red = _red_shapes(frequencies, _FORGOTTEN ** (np.array([1, 2]) / (memory + 1)))
    running_mean = np.sin((memory + 1) * frequencies / 2) / np.sin(frequencies / 2) / (memory + 1)
    return np.vstack([*free, red, running_mean**2]) + NEGLIGIBLE


def noise_shapes(frequencies: Array, memory: int) -> Array:
    """Return spectra with a height of 1, from white noise to the reddest that `memory` allows."""
    reddest = _FORGOTTEN ** (1 / (memory + 1)) if memory else 0
    return _red_shapes(frequencies, np.unique(np.linspace(0, reddest, 8)))


def _red_shapes(frequencies: Array, autocorrelations: Array) -> Array:
    """Return the spectra of autoregressions of order 1, with a height of 1."""
    phi = autocorrelations[:, None]
    return (1 - phi) ** 2 / ((1 - phi) ** 2 + 4 * phi * np.sin(frequencies / 2) ** 2)


def _fit(
    power: Array, counts: Array, groups: list[Array], favoured: int = 0
) -> tuple[Array, Array]:
    """Return each group's part of the likeliest sum of shapes, and −2 times its log-likelihood.

    The multiplicative updates keep the weights positive. They start from little in all but the
    `favoured` group, which so gets what several could explain.
    """
    shapes, ends = np.vstack(groups), np.cumsum([len(group) for group in groups])[:-1]
    counted = (shapes * counts).T
    weights = np.exp(np.log(power) @ counted / counted.sum(axis=0))
    weights[:, np.repeat(range(len(groups)), list(map(len, groups))) != favoured] /= (
        100 if favoured else 10
    )
    for _ in range(_ITERATIONS):
        inverse = 1 / (weights @ shapes)
        weights *= (power * inverse**2) @ counted / (inverse @ counted)
        weights = np.maximum(weights, NEGLIGIBLE**2)  # denormal numbers are slow
    parts = np.array(list(map(np.matmul, np.split(weights, ends, axis=1), groups)))
    fitted = parts.sum(axis=0)
    return parts, (power / fitted + np.log(fitted)) @ counts
