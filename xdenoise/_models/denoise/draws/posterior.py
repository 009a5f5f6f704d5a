"""The posterior of a panel's signal: series times patterns, both of them uncertain.

- Each series holds noise that stays, or signal that the fit removed: see `spectra`.
- Each pattern, the time mean's too, is a regression on its series, and holds whatever noise
  matched that by chance. A wild bootstrap draws it (Wu, 1986), so it has the noise's own patterns.
- Each mode's filter lets some of the shared noise through, since that too was a regression.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.draws import normals_by_cell
from xdenoise._math.types import NEGLIGIBLE, Array, Index
from xdenoise._models.denoise.draws import neighbours
from xdenoise._models.denoise.draws.bands import Bands, bands_of, without_lines
from xdenoise._models.denoise.draws.directions import Directions
from xdenoise._models.denoise.draws.spectra import Evidence, Split, split

_FAINT = 1e-3
"""Of one cell's floor. A removed component with less signal is left out, which saves time."""
_LEAST_PREDICTABLE = 0.2
"""Of a mode's variance. Below it a filter's error no longer grows as one over that share."""


@dataclass(frozen=True)
class Posterior:
    """Arrays start with the `active` series of the directions: those that hold any signal."""

    directions: Directions
    active: Index
    series: Array
    """The posterior mean, with the steps first."""
    deviations: Array
    """Of the series' cosines."""
    reliable: Array
    """The share of each pattern that is beyond chance."""
    pattern_errors: Array
    """The deviation of each pattern along every pattern of the directions."""
    remainder_errors: Array
    """And in each cell alone, as a multiple of the `remainder`."""
    remainder: Array
    """The deviation of each cell about the directions."""
    leak: Array
    """A root of the covariance of the modes' regression on one removed component."""
    leaking: Array
    """How far each removed component is shared noise, from 0 to 1."""
    leak_on_patterns: Array
    findings: tuple[str, ...]

    def factors(self, rng: np.random.Generator, cells: Index | None) -> tuple[Array, Array]:
        """Return one draw, as series at the steps with data and patterns. See `Sampler.draw`."""
        from scipy.fft import idct

        found, n_modes = self.directions, len(self.leak)
        n_steps, modes = len(self.series), slice(1, 1 + n_modes)
        multipliers = rng.standard_normal(n_steps) / np.sqrt(n_steps)
        mixing = self.pattern_errors * (
            (found.series[:, self.active].T * multipliers) @ found.series
        )
        mixing[np.arange(len(mixing)), self.active] = self.reliable
        shocks, own_errors = self._normals(rng, cells)
        errors = idct(self.deviations * shocks, norm="ortho", overwrite_x=True).T
        seen = found.survey.seen[found.survey.present]
        series = self.series + errors * np.sqrt(seen.mean() / seen)[:, None]

        leak = self.leak @ rng.standard_normal((n_modes, len(self.leaking))) * self.leaking
        series[:, modes] += found.series[:, modes.stop :] @ leak.T
        mixing[modes, modes.stop :] += leak * self.leak_on_patterns
        patterns = mixing @ found.patterns
        patterns += own_errors * self.remainder_errors[:, None] * self.remainder
        patterns[0] += found.fitted.mean
        return series, patterns

    def _normals(self, rng: np.random.Generator, cells: Index | None) -> tuple[Array, Array]:
        """Return standard normals for each active series: over its cosines, and over the cells."""
        n_active, n_steps = self.deviations.shape
        if cells is None:
            normals = rng.standard_normal((n_active, n_steps + len(self.remainder)))
            return normals[:, :n_steps], normals[:, n_steps:]
        field = normals_by_cell(rng, n_steps + n_active, cells)
        axes = self.directions.patterns[self.active] * self.directions.scale
        axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), NEGLIGIBLE)
        return axes @ field[:n_steps].T, field[n_steps:]


def _floors(found: Directions, loudness: Array, bands: Bands, power: Array) -> Array:
    """Return the share of each series that is noise from the cells one by one."""
    n_modes, n_steps = len(found.filters), len(found.series)
    n_cells = np.count_nonzero(found.floor)
    floors = np.append(found.filters**2 @ found.floor, 1 / loudness[n_modes:])
    # Among few cells, shared noise can pass for their own. The quietest series then set a limit.
    if 0 < n_cells < n_steps and len(floors):
        lowest = bands.fast(power) / np.maximum(floors, NEGLIGIBLE**2)
        limit = np.quantile(lowest, 0.25) / (1 - np.sqrt(n_cells / n_steps)) ** 2
        floors *= min(limit, 1) if not found.fitted.noise_memory else 1
    return floors


def _remainder(found: Directions) -> Array:
    """Return the variance of each cell about the directions."""
    series, patterns = found.series, found.patterns
    total = found.survey.cell_sums[1] / len(series)
    explained = np.sum(patterns * (series.T @ series / len(series) @ patterns), axis=0)
    return np.where(total - explained > np.sqrt(NEGLIGIBLE) ** 1.5 * total, total - explained, 0)


def posterior_of(found: Directions) -> Posterior:
    """Return the posterior of a record that is long enough to show its own errors."""
    from scipy.fft import dct, idct

    n_steps, n_modes, memory = len(found.series), len(found.filters), found.fitted.noise_memory
    loudness = np.sum((found.patterns[1:] * found.scale) ** 2, axis=1) + NEGLIGIBLE
    bands, cosines = bands_of(n_steps), dct(found.series[:, 1:].T, norm="ortho")[:, 1:]
    power, lines = without_lines(cosines**2, bands)
    unexplained, driven = neighbours.unexplained(found.series[:, 1 : 1 + n_modes], memory)
    floors = _floors(found, loudness, bands, power)
    parts: Split = split(Evidence(bands, power, floors, np.diag(unexplained), driven, memory))
    mean = np.where(lines, 1, bands.spread(parts.gain)) * cosines
    variance = bands.spread(parts.kept_noise) + bands.spread(parts.gain_variance) * cosines**2
    variance = np.where(lines, bands.spread(parts.noise), variance)

    signal = bands.means(mean**2 + variance) + NEGLIGIBLE**2
    timing = np.vstack(
        [np.eye(1, len(bands.counts)), bands.shape(signal) * bands.counts / (n_steps - 1)]
    )
    n_free = max(n_steps - 1 - n_modes, 1)
    removed = parts.noise - parts.kept_noise
    if not memory:
        fast = bands.fast(power) * bands.average(1 - parts.gain)
        removed[n_modes:] = np.maximum(removed, fast[:, None])[n_modes:]
    along = timing @ removed.T / n_free
    along[0] = np.maximum(parts.noise, removed)[:, 0] / n_free
    np.fill_diagonal(along[1:], 0)
    remainder = _remainder(found)
    quiet = parts.noise[-max(len(parts.noise) // 4, 1) :].sum(axis=0) + NEGLIGIBLE**2
    alone = timing @ bands.shape(quiet) / n_free
    capped = np.minimum(loudness, loudness[:, None])
    by_chance = np.sum(along[1:] * capped, axis=1) + alone[1:] * (remainder @ found.scale**2)
    reliable = np.append(1, np.maximum(1 - by_chance / loudness, 0))
    along[1 + n_modes :] *= (capped / loudness)[n_modes:]

    edge = (1 + np.sqrt(np.count_nonzero(found.floor) / n_steps)) ** 2
    leaking = np.sqrt(np.maximum(bands.average(parts.noise) - edge / loudness, 0))[n_modes:]
    values, vectors = np.linalg.eigh(unexplained)
    values = np.clip(values, 0, 1) / np.maximum(1 - values, _LEAST_PREDICTABLE)
    leak = (vectors * np.sqrt(values / n_steps)) @ vectors.T

    holds_signal = bands.average(signal) * reliable[1:] * loudness > _FAINT
    holds_signal[:n_modes] = True
    active = np.flatnonzero(np.append(True, holds_signal))
    series = idct(np.pad(mean, ((1, 0), (1, 0)))[active], norm="ortho").T
    series[:, 0] = 1
    return Posterior(
        directions=found,
        active=active,
        series=series,
        deviations=np.sqrt(np.pad(variance, ((1, 0), (1, 0)))[active]),
        reliable=reliable[active],
        pattern_errors=np.sqrt(np.pad(along, ((0, 0), (1, 0))) * reliable[:, None])[active],
        remainder_errors=np.sqrt(alone * reliable)[active],
        remainder=np.sqrt(remainder),
        leak=leak,
        leaking=leaking,
        leak_on_patterns=np.sqrt(capped / loudness)[:n_modes, n_modes:],
        findings=(),
    )
