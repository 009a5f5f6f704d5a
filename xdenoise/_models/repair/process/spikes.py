"""Find the values that the rest of the record contradicts.

`(Qy)_i / √Q_ii` is a value's distance, in standard deviations, from what all the others predict.
A spike also moves that of its neighbours. So the suspects are first set aside as gaps, the largest
first, and then each is judged against how restless the record is without them.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.quantiles import quantiles
from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.process.posterior import ROUGH, Posterior
from xdenoise._models.repair.process.types import TINY
from xdenoise._runtime.layout import even_slices

THRESHOLD = 6.0
"""A Gaussian value lies this far out twice in a billion."""
BEYOND_DOUBT = 9.0
"""The threshold of `fill`, which gains from real peaks beyond 6 and ignores only clear errors."""
REACH = 10
"""The steps on each side that show whether a change lasts, and how restless a cell is."""
_OFFSETS = np.arange(-REACH, REACH + 1)
LONGEST = 3
"""The most steps in a row that count as a spike."""
_ROUNDS = 5
"""A spike can hide its neighbours, so a run of `LONGEST` may need a round for each value."""
ECHO = 0.5
"""A distance below this share of the largest nearby may be its echo, and waits a round."""
_CROWD = 0.1
"""When this share of the cells, and three more, stand out at one step, that is an event."""
_BEYOND_CROWD = 3
"""No cell of an event moves more than this many times as far as the least of its crowd."""
_BATCH = 2048
"""Suspects that are judged at once, which bounds the temporary arrays."""
_CHANCE = 1.25
"""A few steps often seem this much more restless than they are: one standard error."""
_BURST = 3
"""Two or three values in a row must lie this many times as far out: real events last as long."""


def set_aside(
    posterior: Posterior, anomalies: Array, unknown: Mask, threshold: float, least: Array
) -> Mask:
    """Return the spikes of a completed panel, and add them to the posterior's gaps, `unknown`.

    A spike lies at least its cell's `least` from its estimate, which roughly takes its place.
    """
    gaps, taps = unknown.copy(), posterior.precision.cell_taps
    distance, suspects = posterior.distance(anomalies), []
    for _ in range(_ROUNDS):
        at, errors = _suspects(taps, distance, unknown, threshold)
        if not len(errors):
            break
        suspects.append((*at, anomalies[at], errors))
        unknown[at] = True
        _bridge(anomalies, *at)
        posterior.update(np.unique(at[1]))
        posterior.complete(anomalies, ROUGH)
        distance[...] = posterior.distance(anomalies)
    if suspects:
        cells, steps, given, errors = map(np.concatenate, zip(*suspects, strict=True))
        heights = np.abs(given - anomalies[cells, steps])
        distance[cells, steps] = heights / (errors * np.sqrt(posterior.inflation[cells, steps]))
        np.abs(distance, out=distance)
        unrest = np.maximum(_unrest(distance, gaps, unknown, cells, steps), 1)
        sound = (distance[cells, steps] <= threshold * unrest) | (heights < least[cells])
        anomalies[cells[sound], steps[sound]] = given[sound]
        unknown[cells[sound], steps[sound]] = False
        if sound.any():
            posterior.update(np.unique(steps[sound]))
    return unknown & ~gaps


def events(values: Array) -> Mask:
    """Return the values at steps where a crowd of cells moves far more than usual.

    One that moves far more than the crowd is a spike that fell on the same step, and no part of it.
    """
    moves = np.abs(np.diff(values, prepend=np.nan))
    usual = quantiles(moves, 0.5)[0][:, None]
    sizes = np.nan_to_num(moves / np.maximum(usual, TINY))
    crowd = math.ceil(max(3, _CROWD * len(values)))
    if crowd > len(values):
        return np.zeros(values.shape, bool)
    of_crowd = np.partition(sizes, -crowd, axis=0)[-crowd]
    return np.asarray((of_crowd > THRESHOLD) & (sizes <= _BEYOND_CROWD * of_crowd))


def _bridge(anomalies: Array, cells: Index, steps: Index) -> None:
    """Start the solver at the median of the steps around, not at the spike."""
    near = _around(anomalies, cells, steps, np.nan)[:, np.abs(_OFFSETS) <= LONGEST]
    anomalies[cells, steps] = quantiles(near, 0.5)[0]


def _suspects(
    taps: Array, distance: Array, unknown: Mask, threshold: float
) -> tuple[tuple[Index, Index], Array]:
    """Return where a short pulse stands out most, and the standard error of its height."""
    from scipy.ndimage import maximum_filter1d

    cells, steps = np.nonzero((np.abs(distance) > threshold) & ~unknown)
    best_shape, size, errors = np.zeros((3, len(cells)))
    covered = np.zeros((len(cells), len(_OFFSETS)), bool)
    for part in even_slices(len(cells), _BATCH) if len(cells) else ():
        at = cells[part], steps[part]
        near = _around(distance, *at, 0), _around(unknown, *at, True)
        best_shape[part], size[part], errors[part], covered[part] = _best_pulse(taps[at[0]], *near)

    place = cells * (unknown.shape[1] + LONGEST) + steps
    for apart in range(1, LONGEST + 1):  # of neighbours in time, only the best can be the cause
        close = place[apart:] - place[:-apart] <= LONGEST
        later_wins = best_shape[apart:] > best_shape[:-apart]
        size[apart:][close & ~later_wins] = 0
        size[:-apart][close & later_wins] = 0

    largest = np.zeros(unknown.shape[1])
    np.maximum.at(largest, steps, size)
    echo = ECHO * maximum_filter1d(largest, 3)[steps]
    stands_out = size > np.maximum(echo, threshold)
    which, offset = np.nonzero(covered & stands_out[:, None])
    return (cells[which], steps[which] + _OFFSETS[offset]), errors[which]


def _around(values: NDArray[Any], cells: Index, steps: Index, beyond: float) -> NDArray[Any]:
    """Return the `REACH` steps before and after each value, with `beyond` outside the record."""
    near = steps[:, None] + _OFFSETS
    inside = np.clip(near, 0, values.shape[1] - 1)
    return np.where(near == inside, values[cells[:, None], inside], beyond)


@cache
def _shapes() -> tuple[Mask, Array]:
    """Return the pulses that cover a value, and the jumps beside it, over the steps around it.

    A jump is a shape that fades, since where it ends is not known.
    """
    spans = [(first, size) for size in range(1, LONGEST + 1) for first in range(1 - size, 1)]
    pulses = [np.isin(_OFFSETS, range(first, first + size)) for first, size in spans]
    onwards = [np.interp(_OFFSETS, [first, REACH + 1], [1, 0], left=0) for first in (-1, 0, 1)]
    return np.array(pulses), np.vstack([onwards, np.fliplr(onwards)])


def _best_pulse(taps: Array, distance: Array, unknown: Mask) -> tuple[Array, Array, Array, Mask]:
    """Return the size of the best shape; and that of the best pulse, with its error and its steps.

    The pulse's size is 0 if a jump explains more. A size is `s'Qy / √s'Qs`: taking the best
    multiple of a shape `s` from the cell lowers `y'Qy` by its square.
    """
    pulses, jumps = _shapes()
    shapes, seen = np.vstack([pulses, jumps]), ~unknown
    norms = np.sqrt(np.maximum(_energies(taps / taps[:, :1], shapes, unknown), TINY))
    sizes = np.abs((distance * seen) @ shapes.T) / norms
    of_pulses, of_jumps = np.hsplit(sizes, [len(pulses)])

    lasts = seen.astype(float) @ (jumps > 0).T > LONGEST
    jump = np.max(of_jumps * lasts, axis=1)
    rows, best = np.arange(len(sizes)), of_pulses.argmax(axis=1)
    pulse, covered = of_pulses[rows, best], pulses[best] & seen
    doubt = np.where(covered.sum(axis=1) > 1, _BURST, 1)
    error = doubt / (norms[rows, best] * np.sqrt(taps[:, 0]))
    return np.maximum(pulse, jump), np.where(pulse > jump, pulse / doubt, 0), error, covered


def _energies(taps: Array, shapes: Array, unknown: Mask) -> Array:
    """Return `s'Qs` for each suspect and shape. Unknown steps follow the shape at least cost."""
    apart = np.abs(_OFFSETS - _OFFSETS[:, None])
    taps = np.pad(taps, ((0, 0), (0, len(_OFFSETS))))[:, : len(_OFFSETS)]
    overlaps = [np.bincount(apart.ravel(), np.outer(shape, shape).ravel()) for shape in shapes]
    energies = taps @ np.transpose(overlaps)

    some = unknown.any(axis=1)
    free, precision = unknown[some], taps[some][:, apart]
    known_part = shapes * ~free[:, None]
    images = known_part @ precision
    among_free = precision * (free[:, None] & free[:, :, None])
    among_free += np.eye(len(_OFFSETS)) * np.where(free, TINY, 1)[:, None]
    coupling = images * free[:, None]
    saved = np.vecdot(np.linalg.solve(among_free, coupling.mT).mT, coupling)
    energies[some] = np.vecdot(images, known_part) - saved
    return energies


def _unrest(distance: Array, gaps: Mask, unknown: Mask, cells: Index, steps: Index) -> Array:
    """Return, for each suspect, the usual distance near it: in its cell, or else at its step."""
    weights = ~_around(unknown, cells, steps, True) * np.hanning(2 * REACH + 3)[1:-1]
    squares = np.vecdot(_around(distance, cells, steps, 0) ** 2, weights)
    in_cell = np.sqrt(squares / np.maximum(weights.sum(axis=1), TINY))
    at_step = np.zeros(gaps.shape[1])
    for step in np.unique(steps):
        seen = distance[~gaps[:, step], step]
        if (crowd := 3 + int(_CROWD * len(seen))) <= len(seen):
            expected = NormalDist().inv_cdf(1 - crowd / (len(seen) + 1) / 2)
            at_step[step] = np.partition(seen, -crowd)[-crowd] / expected
    return np.maximum(in_cell / _CHANCE, at_step[steps])
