"""The posterior of a panel's signal: series times patterns, both of them uncertain.

`directions` finds them, `series` and `patterns` say how uncertain each is, and this draws both.
A faint trend can hide from every test, unseen in any one cell and yet clear in a region. So the
draws take each cell's trend, like its mean, from the record itself, with its full error.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.draws import normals_by_cell
from xdenoise._math.types import Array, Index
from xdenoise._models.denoise.draws.directions import Directions
from xdenoise._models.denoise.draws.doubts import findings
from xdenoise._models.denoise.draws.patterns import PatternPosterior, pattern_posterior
from xdenoise._models.denoise.draws.series import series_posterior

_FAINT = 1e-3
"""Of one cell's floor. A removed component with less signal is left out, which saves time."""


@dataclass(frozen=True)
class Posterior:
    """Only the `active` series of the directions hold signal, and go into a draw."""

    directions: Directions
    active: Index
    means: Array
    """Active series by steps."""
    deviations: Array
    """Active series by cosines."""
    common_noise: Array
    leak: Array
    leaking: Array
    """These three as in `SeriesPosterior`."""
    patterns: PatternPosterior
    findings: tuple[str, ...]

    def factors(self, rng: np.random.Generator, cells: Index | None) -> tuple[Array, Array]:
        """Return one draw, as series at the steps with data and patterns. See `Sampler.draw`."""
        found, n_modes = self.directions, len(self.leak)
        line, n_steps = found.line, len(found.series)
        multipliers, common = rng.standard_normal((2, n_steps))
        shocks, own_errors = self._normals(rng, cells)
        leak = self.leak @ rng.standard_normal(self.leaking.shape) * self.leaking

        series = self._series(shocks)
        series[:n_modes] += leak @ found.series[:, n_modes:].T + np.outer(self.common_noise, common)
        patterns = self._patterns(multipliers, leak, own_errors)
        series -= np.outer(series @ line[:, 1] / n_steps, line[:, 1])
        return np.vstack([line.T, series]).T, patterns

    def _normals(self, rng: np.random.Generator, cells: Index | None) -> tuple[Array, Array]:
        """Return standard normals for the series' cosines, and for the patterns' cells."""
        found, (n_active, n_steps) = self.directions, self.deviations.shape
        if cells is None:
            n_cells = len(found.floor) if self.patterns.remainder.any() else 1
            shocks = rng.standard_normal((n_active, n_steps))
            return shocks, rng.standard_normal((2 + n_active, n_cells))
        field = normals_by_cell(rng, n_steps + 2 + n_active, cells)
        axes = found.patterns[self.active] * found.scale
        axes /= np.sqrt(found.loudness[self.active, None])
        return axes @ field[:n_steps].T, field[n_steps:]

    def _series(self, shocks: Array) -> Array:
        from scipy.fft import idct

        survey = self.directions.survey
        seen = survey.seen[survey.present]
        errors = idct(self.deviations * shocks, norm="ortho", overwrite_x=True)
        errors *= np.sqrt(seen.mean() / seen)
        return np.asarray(self.means + errors)

    def _patterns(self, multipliers: Array, leak: Array, own_errors: Array) -> Array:
        """Draw by a wild bootstrap (Wu, 1986), which keeps the noise's loud and quiet spells."""
        found, errors, n_modes = self.directions, self.patterns, len(leak)
        rows = np.append([0, 1], 2 + self.active)
        regressors = np.hstack([found.line, found.series[:, self.active]]).T
        matches = regressors * multipliers @ found.series / np.sqrt(len(multipliers))
        mixing = np.hstack([np.zeros((len(rows), 2)), np.sqrt(errors.along[rows]) * matches])
        mixing[np.arange(len(rows)), rows] = errors.reliable[rows]
        # Noise that leaks into a mode also draws the mode's pattern towards its own.
        ratios = found.loudness[:n_modes, None] / found.loudness[n_modes:]
        mixing[2 : 2 + n_modes, 2 + n_modes :] += leak * np.sqrt(np.minimum(ratios, 1))
        patterns = mixing @ found.covariances
        patterns += own_errors * np.sqrt(errors.alone[rows, None]) * np.sqrt(errors.remainder)
        patterns[0] += found.fitted.mean
        return np.asarray(patterns)


def posterior_of(found: Directions) -> Posterior:
    """Return the posterior of a record that is long enough to show its own errors."""
    from scipy.fft import idct

    series = series_posterior(found)
    patterns = pattern_posterior(found, series)
    signal = series.signal * patterns.reliable[2:]
    is_mode = np.arange(len(signal)) < len(found.filters)
    active = np.flatnonzero(is_mode | (signal * found.loudness > _FAINT))
    with_constant = ((0, 0), (1, 0))
    return Posterior(
        directions=found,
        active=active,
        means=idct(np.pad(series.mean[active], with_constant), norm="ortho"),
        deviations=np.pad(np.sqrt(series.variance[active]), with_constant),
        common_noise=series.common_noise,
        leak=series.leak,
        leaking=series.leaking,
        patterns=patterns,
        findings=tuple(findings(found, series, patterns)),
    )
