"""Find the values that the rest of the record contradicts.

`(Qy)_i / √Q_ii` is a value's distance, in standard deviations, from what all the others predict.
A spike also moves that of its neighbours. So the suspects are first set aside as gaps, the largest
first, and then each is judged against how restless the record is without them.
"""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.process.posterior import ROUGH, Posterior
from xdenoise._models.repair.process.precision import Precision
from xdenoise._models.repair.process.scaling import quantiles
from xdenoise._models.repair.process.types import TINY

THRESHOLD = 6.0
"""A Gaussian value lies this far out twice in a billion."""
BEYOND_DOUBT = 9.0
"""The threshold of `fill`, which gains from real peaks beyond 6 and ignores only clear errors."""
REACH = 10
"""The steps on each side that show whether a change lasts, and how restless a cell is."""
_OFFSETS = np.arange(-REACH, REACH + 1)
_LONGEST = 3
"""The most steps in a row that count as a spike."""
_ROUNDS = 5
"""A spike can hide its neighbours, so a run of `_LONGEST` may need a round for each value."""
_ECHO = 0.5
"""A distance below this share of the largest nearby may be its echo, and waits a round."""
_CROWD = 0.1
"""When this share of the cells, and three more, stand out at one step, that is an event."""
_BATCH = 2048
"""Suspects that are judged at once, which bounds the temporary arrays."""
_CHANCE = 1.25
"""A few steps often seem this much more restless than they are: one standard error."""
_BURST = 3
"""Two or three values in a row must lie this many times as far out: real events last as long."""


def find_and_fill(
    precision: Precision, anomalies: Array, gaps: Mask, threshold: float, tolerance: float
) -> tuple[Mask, Posterior]:
    """Return the spikes, and set them and the `gaps` of `anomalies` to their posterior mean."""
    unknown = gaps.copy()
    posterior = Posterior(precision, unknown)
    posterior.complete(anomalies, tolerance)
    distance, suspects = posterior.distance(anomalies), []
    for _ in range(_ROUNDS):
        at, errors = _suspects(precision.cell_taps, distance, unknown, threshold)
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
        errors *= np.sqrt(posterior.inflation[cells, steps])
        distance[cells, steps] = (given - anomalies[cells, steps]) / errors
        np.abs(distance, out=distance)
        unrest = np.maximum(_unrest(distance, gaps, unknown, cells, steps), 1)
        sound = distance[cells, steps] <= threshold * unrest
        anomalies[cells[sound], steps[sound]] = given[sound]
        unknown[cells[sound], steps[sound]] = False
        if sound.any():
            posterior.update(np.unique(steps[sound]))
        posterior.complete(anomalies, tolerance)
    return unknown & ~gaps, posterior


def events(values: Array) -> Mask:
    """Return the steps at which a crowd of cells moves far more than usual."""
    moves = np.abs(np.diff(values, prepend=np.nan))
    far = moves > THRESHOLD * quantiles(moves, 0.5)[0][:, None]
    return np.asarray(far.sum(axis=0) >= max(3, _CROWD * len(values)))


def _bridge(anomalies: Array, cells: Index, steps: Index) -> None:
    """Start the solver at the median of the steps around, not at the spike."""
    near = _around(anomalies, cells, steps, np.nan)[:, np.abs(_OFFSETS) <= _LONGEST]
    anomalies[cells, steps] = quantiles(near, 0.5)[0]


def _suspects(
    taps: Array, distance: Array, unknown: Mask, threshold: float
) -> tuple[tuple[Index, Index], Array]:
    """Return where a short pulse stands out most, and the standard error of its height."""
    from scipy.ndimage import maximum_filter1d

    cells, steps = np.nonzero((np.abs(distance) > threshold) & ~unknown)
    (fit, size, errors), covered = (
        np.zeros((3, len(cells))),
        np.zeros((len(cells), len(_OFFSETS)), bool),
    )
    for start in range(0, len(cells), _BATCH):
        part = slice(start, start + _BATCH)
        at = cells[part], steps[part]
        near = _around(distance, *at, 0), _around(unknown, *at, True)
        fit[part], size[part], errors[part], covered[part] = _best_pulse(taps[at[0]], *near)
    place = cells * (unknown.shape[1] + _LONGEST) + steps
    for apart in range(1, _LONGEST + 1):  # of neighbours in time, only the best can be the cause
        close = place[apart:] - place[:-apart] <= _LONGEST
        size[apart:][close & (fit[apart:] <= fit[:-apart])] = 0
        size[:-apart][close & (fit[:-apart] < fit[apart:])] = 0
    largest = np.zeros(unknown.shape[1])
    np.maximum.at(largest, steps, size)
    rival = _ECHO * maximum_filter1d(largest, 3)[steps]
    which, offset = np.nonzero(covered & (size > np.maximum(rival, threshold))[:, None])
    return (cells[which], steps[which] + _OFFSETS[offset]), errors[which]


def _around(values: NDArray[Any], cells: Index, steps: Index, beyond: float) -> NDArray[Any]:
    """Return the `REACH` steps before and after each value, with `beyond` outside the record."""
    near = steps[:, None] + _OFFSETS
    inside = np.clip(near, 0, values.shape[1] - 1)
    return np.where(near == inside, values[cells[:, None], inside], beyond)


def _best_pulse(taps: Array, distance: Array, unknown: Mask) -> tuple[Array, Array, Array, Mask]:
    """Return the size of the best shape; and that of the best pulse, with its error and its steps.

    The pulse's size is 0 if a jump explains more.
    Taking the best multiple of a shape `s` from the cell lowers `y'Qy` by `(s'Qy)² / s'Qs`. A jump
    is a shape that fades, since where it ends is not known.
    """
    at = _OFFSETS
    spans = [(first, size) for size in range(1, _LONGEST + 1) for first in range(1 - size, 1)]
    pulses = np.array([(first <= at) & (at < first + size) for first, size in spans])
    fading = [(at >= first) * (1 - (at - first) / (REACH + 1 - first)) for first in (-1, 0, 1)]
    shapes = np.vstack([pulses, fading, np.fliplr(fading)])
    apart = np.abs(at - at[:, None])
    unit, taps = np.sqrt(taps[:, 0]), np.pad(taps / taps[:, :1], ((0, 0), (0, len(at))))
    overlaps = np.array([np.bincount(apart.ravel(), np.outer(s, s).ravel()) for s in shapes])
    energy, pull = taps[:, : len(at)] @ overlaps.T, np.abs(distance * ~unknown @ shapes.T)

    if (some := unknown.any(axis=1)).any():  # unknown steps can follow the shape, at less cost
        free, local = unknown[some], taps[some][:, apart]
        known = shapes * ~free[:, None]
        images = known @ local
        among = local * (free[:, None] & free[:, :, None])
        among += np.eye(len(at)) * np.where(free, TINY, 1)[:, None]
        coupling = images * free[:, None]
        saved = np.vecdot(np.linalg.solve(among, coupling.mT).mT, coupling)
        energy[some] = np.vecdot(images, known) - saved
    root = np.sqrt(np.maximum(energy, TINY))
    size = pull / root
    lasts = (~unknown).astype(float) @ (shapes[len(pulses) :] > 0).T > _LONGEST
    jump = np.max(size[:, len(pulses) :] * lasts, axis=1)
    best = np.arange(len(size)), size[:, : len(pulses)].argmax(axis=1)
    covered = pulses[best[1]] & ~unknown
    doubt = np.where(covered.sum(axis=1) > 1, _BURST, 1)
    found = np.where(size[best] > jump, size[best] / doubt, 0)
    return np.maximum(size[best], jump), found, doubt / (root[best] * unit), covered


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
