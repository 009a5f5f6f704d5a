"""What is uncertain in the series: the noise that stays, and the signal that was removed."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.draws.directions import Directions
from xdenoise._models.denoise.draws.dynamics import neighbours
from xdenoise._models.denoise.draws.dynamics.bands import bands_of, without_lines
from xdenoise._models.denoise.draws.dynamics.spectra import Evidence, Split, split

_LEAST_PREDICTABLE = 0.2
"""Of a mode's variance. Below it a filter's error no longer grows as one over that share."""


@dataclass(frozen=True)
class SeriesPosterior:
    """Of all the series of the directions."""

    evidence: Evidence
    split: Split
    mean: Array
    variance: Array
    """Series by cosines, from the first up."""
    common_noise: Array
    """The deviation in each mode of a noise that they have in common."""
    shared: Array
    """The share of each series that is noise above the floor, and above what chance adds to it."""
    leak: Array
    """A root of the covariance of the modes' regression on one removed component."""
    leaking: Array
    """Modes by removed components: the share of that error which each pair can have."""

    @property
    def signal(self) -> Array:
        """The share of each series that is signal."""
        return np.asarray(np.mean(self.mean**2 + self.variance, axis=1))


def series_posterior(found: Directions) -> SeriesPosterior:
    """Tell signal from noise in each series."""
    from scipy.fft import dct

    n_steps, memory = len(found.series), found.fitted.noise_memory
    modes, bands = found.series[:, : len(found.filters)], bands_of(n_steps)
    cosines = dct(found.series.T, norm="ortho")[:, 1:]
    power, lines = without_lines(cosines**2, bands)
    unexplained, driven = neighbours.unexplained(modes, memory)
    ceiling = np.diag(unexplained)
    floor = _floors(found, ceiling)
    clustering = np.maximum(np.mean((found.series[1:] * found.series[:-1]) ** 2, axis=0), 1)
    # The loudest component of the floor alone, by the law of Marchenko and Pastur.
    edge = (1 + np.sqrt(np.count_nonzero(found.floor) / n_steps)) ** 2
    stands_out = (np.arange(len(floor)) < len(ceiling)) | (found.loudness > 2 * edge)
    evidence = Evidence(bands, power, floor, ceiling, driven, clustering, stands_out, memory)
    parts = split(evidence)
    variance = bands.spread(parts.kept_noise) + bands.spread(parts.gain_variance) * cosines**2
    noise = bands.average(parts.noise)
    by_chance = np.append(floor[: len(ceiling)], edge / found.loudness[len(ceiling) :])
    shared = np.maximum(noise - by_chance, 0)
    leak = _leak(unexplained, n_steps)
    return SeriesPosterior(
        evidence=evidence,
        split=parts,
        mean=np.where(lines, 1, bands.spread(parts.gain)) * cosines,
        variance=np.where(lines, bands.spread(parts.noise), variance),
        common_noise=_common_noise(modes, evidence),
        shared=shared,
        leak=leak,
        leaking=_leaking(found, leak, shared, ceiling - noise[: len(ceiling)]),
    )


def _floors(found: Directions, ceiling: Array) -> Array:
    """Return the share of each series that is noise from the cells one by one."""
    n_modes, counts = len(found.filters), found.survey.counts
    # A filled gap has no noise, but the cells that stand in for it bring more of theirs.
    complete = np.mean(counts[counts > 0]) / len(found.series)
    of_modes = found.filters**2 @ found.floor / complete
    floors = np.append(of_modes, complete / found.loudness[n_modes:])
    # Among few cells, shared noise passes for their own. Then a mode's floor exceeds its ceiling.
    return np.asarray(floors * np.min(ceiling / np.maximum(of_modes, ceiling), initial=1))


def _common_noise(modes: Array, evidence: Evidence) -> Array:
    """Return the noise among modes that drive each other, beyond the floor that is known."""
    if evidence.memory or not evidence.driven.any():
        return np.zeros(modes.shape[1])
    found = neighbours.common_noise(modes)
    return np.sign(found) * np.sqrt(np.maximum(found**2 - evidence.floor[: len(found)], 0))


def _leak(unexplained: Array, n_steps: int) -> Array:
    """Return the error of filters that are fitted with the neighbouring steps as instruments."""
    shares, axes = np.linalg.eigh(unexplained)
    variances = np.clip(shares, 0, 1) / np.maximum(1 - shares, _LEAST_PREDICTABLE) / n_steps
    return np.asarray((axes * np.sqrt(variances)) @ axes.T)


def _leaking(found: Directions, leak: Array, shared: Array, room: Array) -> Array:
    """Let only shared noise leak, and no more of it than is possible.

    A filter passes at most its own length times that of the noise's pattern. And all that leaks
    must fit in the `room` between the mode's known noise and its ceiling.
    """
    own, removed = np.sum(leak**2, axis=1, keepdims=True) + NEGLIGIBLE**2, slice(len(leak), None)
    most = np.outer(found.filters**2 @ found.floor, found.loudness[removed])
    variances = np.minimum(own, most) * shared[removed]
    fitting = np.maximum(room, 0) / (variances.sum(axis=1) + NEGLIGIBLE**2)
    return np.asarray(np.sqrt(variances * np.minimum(fitting, 1)[:, None] / own))
