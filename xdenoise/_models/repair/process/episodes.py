"""Find the stretches in which a cell has left the model: a jump, a logger's code, other units.

Within such a stretch each value agrees with the next, so it shows only against the other cells.
It steers no estimate, but for those of the gaps inside it.
"""

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.process import series, spikes
from xdenoise._models.repair.process.posterior import ROUGH, Posterior
from xdenoise._models.repair.process.precision import Precision
from xdenoise._models.repair.process.types import Process

THRESHOLD = 12.0
"""In standard deviations, given the other cells. Real plumes and floods often reach 10."""
_ROUNDS = 3
"""One episode can hide a smaller one at the same steps."""


def set_aside(
    process: Process, posterior: Posterior, anomalies: Array, unknown: Mask, least: Array
) -> Mask:
    """Return the episodes of a completed panel, and add them to the posterior's gaps, `unknown`.

    An anomaly below its cell's `least` is never far.
    """
    same_step = Precision(process.at_one_step(), 1, anomalies.dtype)
    found = np.zeros_like(unknown)
    spread = np.sqrt(process.variance)[:, None].astype(anomalies.dtype)
    for _ in range(_ROUNDS):
        distance = np.abs(same_step(anomalies))
        distance /= np.sqrt(same_step.cell_taps)
        distance[unknown] = 0
        largest = np.maximum(anomalies.max(axis=1), -anomalies.min(axis=1)) / spread[:, 0]
        cells = np.flatnonzero(np.maximum(distance.max(axis=1), largest) > THRESHOLD)
        own = distance[cells]
        # One bad cell makes the others seem far too, but not from their own usual range.
        by_itself = (np.abs(anomalies[cells]) > THRESHOLD * spread[cells]) & ~unknown[cells]
        away = by_itself | (own > np.maximum(THRESHOLD / 2, spikes.ECHO * distance.max(axis=0)))
        far = (by_itself | (own > THRESHOLD)) & (np.abs(anomalies[cells]) >= least[cells, None])
        lasting = lasting_runs(away, far, unknown[cells])
        if not lasting.any():
            break
        found[cells] |= lasting
        unknown[cells] |= lasting
        anomalies[cells] = series.interpolate(anomalies[cells], unknown[cells])
        posterior.update(np.flatnonzero(lasting.any(axis=0)))
        posterior.complete(anomalies, ROUGH)
    return found


def lasting_runs(away: Mask, far: Mask, unknown: Mask) -> Mask:
    """Return the runs of values `away` in which more are `far` than a spike has. Gaps end none."""
    ends = ~away & ~unknown
    ends[:, 0] = True
    runs = np.cumsum(ends).reshape(away.shape)
    n_far = np.bincount(runs[away & far], minlength=runs.size + 1)
    return away & (n_far[runs] > spikes.LONGEST)


def follow(departures: Array, episodes: Mask, seen: Mask) -> tuple[Array, Array]:
    """Return what the gaps inside an episode add to the model's estimates, and to their variance.

    `departures` are those of the values from the model. `seen` includes the episodes.
    """
    inside = ~seen & (series.interpolate(episodes.astype(float), ~seen) == 1)
    shift = np.where(inside, series.interpolate(departures, ~episodes), 0)
    changes = series.successive(np.where(episodes, departures, np.nan))
    change = np.nansum(changes**2, axis=1) / np.maximum(episodes.sum(axis=1) - 1, 1)
    since, until = (each[inside] for each in series.distances(seen))
    bridge = np.zeros(seen.shape)
    bridge[inside] = 1 / (1 / since + 1 / until)  # the variance of a random walk between its ends
    return shift, change[:, None] * bridge
