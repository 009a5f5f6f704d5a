"""Hide observed values as the record's own gaps do, and see how far the estimates miss them."""

from dataclasses import dataclass, field, replace
from functools import partial
from statistics import NormalDist

import numpy as np

from xdenoise._math.types import Array, Index, Mask

LENGTHS = (1, 2, 4, 16, 64)
"""The shortest gap of each class in the report."""
BAND = NormalDist().inv_cdf(0.95)
"""The standard errors on each side of a 90% band."""
_HIDDEN = 0.08
"""The most that is hidden in the shapes of the gaps: more would make the test harder than they."""
_HIDDEN_POINTS = 0.02
"""Hidden singly, so that a record without gaps is tested too."""
_ENOUGH_POINTS = 2000
"""They fix an error to 2%. A small record hides up to three times the share to come nearer."""
_KEPT = 4
"""Nothing is hidden in a cell that would be left with fewer values, unless that is usual."""
_SPELLS = 40
"""Clouds are hidden in some of this many spells of the record, and in at least `_FEWEST_SPELLS`."""
_FEWEST_SPELLS = 3

_unknown = partial(np.full, len(LENGTHS), np.nan)


@dataclass(frozen=True)
class Report:
    """How a model did on the hidden values, in the data's units. The arrays are by `LENGTHS`."""

    error: float = np.nan
    """The root mean square that the record's own gaps are expected to have."""
    counts: Array = field(default_factory=partial(np.zeros, len(LENGTHS)))
    errors: Array = field(default_factory=_unknown)
    coverages: Array = field(default_factory=_unknown)
    linear_errors: Array = field(default_factory=_unknown)

    def times(self, factor: float) -> "Report":
        """Scale the model's errors."""
        return replace(self, error=self.error * factor, errors=self.errors * factor)


def hide(gaps: Mask, as_clouds: bool) -> Mask:
    """Choose values to test on: the record's own gaps moved elsewhere, and a few single ones."""
    rng = np.random.default_rng(0)
    moved = np.roll(gaps, gaps.shape[1] * 3 // 8, axis=1)
    moved = moved if as_clouds else moved[rng.permutation(len(gaps))]
    share = _HIDDEN * np.count_nonzero(~gaps) / max(int(np.sum(moved & ~gaps)), 1)
    kept = _some_spells(moved & ~gaps, share, rng) if as_clouds else _some_runs(moved, share, rng)
    # Only an outage of the whole network shows what a covariate is worth, so one is always tested.
    empty = np.flatnonzero(moved.all(axis=0) & ~gaps.all(axis=0))
    if not kept[..., empty].any():
        kept[..., empty[: max(int(_HIDDEN * gaps.shape[1]), 1)]] = True
    singly = np.clip(_ENOUGH_POINTS / gaps.size, _HIDDEN_POINTS, 3 * _HIDDEN_POINTS)
    hidden = (moved & kept | (rng.random(gaps.shape) < singly)) & ~gaps
    least = np.clip(np.median(np.sum(~gaps, axis=1)) // 4, 1, _KEPT)
    hidden[np.sum(~gaps & ~hidden, axis=1) < least] = False
    return hidden


def _some_runs(moved: Mask, share: float, rng: np.random.Generator) -> Mask:
    """Thin gaps run by run, so that outages keep their length, and empty steps stay empty."""
    runs = np.cumsum(moved & ~np.roll(moved, 1, axis=1)).reshape(moved.shape)
    kept = (rng.random(runs.max() + 1) < share)[runs]
    empty = moved.all(axis=0)
    kept[:, empty] = (rng.random(moved.shape[1] + 1) < share)[np.cumsum(~empty)][empty]
    return kept


def _some_spells(moved: Mask, share: float, rng: np.random.Generator) -> Mask:
    """Thin gaps by spells of time, so that clouds keep their shape."""
    spells = np.arange(moved.shape[1]) * _SPELLS // moved.shape[1]
    cloudy = rng.permutation(np.unique(spells[moved.any(axis=0)]))
    return np.isin(spells, cloudy[: max(round(share * len(cloudy)), _FEWEST_SPELLS)])


def report(misses: Array, errors: Array, linear: Array, lengths: Index, real: Array) -> Report:
    """Sum up the `misses` of the hidden values, their stated `errors`, and a line's misses.

    `real` are the stated errors of the record's own gaps, which may lie in louder cells and times.
    """
    if not len(misses):
        return Report()
    classes = np.digitize(lengths, LENGTHS) - 1
    counts = np.bincount(classes, minlength=len(LENGTHS)).astype(float)

    def means(values: Array | Mask) -> Array:
        return np.bincount(classes, values, len(LENGTHS)) / np.where(counts, counts, np.nan)

    real = real[~np.isnan(real)]  # a gap without its covariate is the other model's to fill
    harder = np.mean(real**2) / np.mean(errors**2) if len(real) else 1
    return Report(
        float(np.sqrt(np.mean(misses**2) * harder)),
        counts,
        np.sqrt(means(misses**2)),
        means(np.abs(misses) <= BAND * errors),
        np.sqrt(means(linear**2)),
    )
