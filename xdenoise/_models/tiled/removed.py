"""One more read of a tiled record, for what no single tile can tell: what the blend removed."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.denoise.slow.losses import Losses, find_losses
from xdenoise._models.denoise.sums.regions import Regions
from xdenoise._runtime import batches, layout
from xdenoise._runtime.layout import Block, Panel
from xdenoise._runtime.passes import Pass, Passes, Work


@dataclass(frozen=True)
class Sums:
    """Of the record, or of what was removed from it."""

    parts: tuple[tuple[Index, Array], ...]
    """Some cells, and rows of their counts, their means, and their autocovariances from lag 0."""
    regional: Array
    """The regions' sums at each step: of the anomalies, and of the cells with data."""

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.parts + other.parts, self.regional + other.regional)

    def by_cell(self) -> Array:
        """Return the rows, over all cells in order."""
        cells, rows = (np.concatenate(each, axis=-1) for each in zip(*self.parts, strict=True))
        return rows[:, np.argsort(cells)]


@dataclass(frozen=True)
class Removed:
    """What the diagnostics say of the whole record. Arrays over cells are flat."""

    mean: Array
    valid_fraction: Array
    signal_fraction: float
    local_signal_fraction: Array
    autocorrelation: Array
    losses: Losses


def read(panel: Panel, regions: Regions, lags: range) -> Passes[Sums]:
    """Sum a panel. All panels that are run together share one read."""
    return (yield Pass(panel, Work(partial(_sums, regions, (0, *lags)), Sums.__add__, None)))


def _sums(regions: Regions, lags: tuple[int, ...], block: Block, cells: Index) -> Sums:
    parts, regional = [], np.zeros((2, len(block), regions.count))
    for strip in layout.strips(block, layout.CORE_VALUES):
        values, own = block[:, strip].astype(float), cells[strip]
        present = ~np.isnan(values)
        count, first = present.sum(axis=0), np.fmax.reduce(values)
        # About one of its own values, so that a constant cell has exactly no variance.
        values = np.where(present, values - first, 0)
        offset = values.sum(axis=0) / np.maximum(count, 1)
        values -= offset * present
        products = [np.einsum("tc,tc->c", values[lag:], values[: -lag or None]) for lag in lags]
        parts.append((own, np.vstack([count, first + offset, products / np.maximum(count, 1)])))
        regional += regions.sums(values, own), regions.sums(1.0 * present, own)
    return Sums(tuple(parts), regional)


def describe(
    observed: Sums, removed: Sums, regions: Regions, standardize: bool, memory: int
) -> Removed:
    """Compare the sums of what was removed with those of the record."""
    count, mean, variance = observed.by_cell()[:3]
    lost = removed.by_cell()[2:]
    varying = np.where(variance > 0, variance, np.nan)
    metric = np.nan_to_num(regions.weights / varying) if standardize else regions.weights
    total, pooled = variance @ metric, lost @ metric
    (anomalies, mass), gone = observed.regional, removed.regional[0]
    spread = np.sqrt(np.average(variance, weights=regions.weights))
    return Removed(
        mean=mean,
        valid_fraction=count / len(mass),
        signal_fraction=float(np.clip(1 - pooled[0] / total, 0, 1)) if total else np.nan,
        local_signal_fraction=np.clip(1 - lost[0] / varying, 0, 1),
        autocorrelation=pooled[1:] / (pooled[0] or 1),
        losses=batches.alone(find_losses(anomalies, gone, mass, regions, memory, spread=spread)),
    )
