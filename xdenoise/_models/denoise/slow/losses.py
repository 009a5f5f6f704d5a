"""Whether a fit removed a trend, a cycle or slow swings from the means of some regions.

This knows nothing of the fit but those means, before and after. A part counts as lost if what was
removed holds more of it than noise could, and if that is a large share of what the data hold.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Mask
from xdenoise._models.denoise.smoother.peaks import noise_shapes
from xdenoise._models.denoise.sums.regions import Regions

PARTS = ("trend", "cycle", "swings")
_ALARM_IN_AREA, _ALARM_IN_REGIONS = 0.002, 0.001
"""The chances that noise alone shows one of the parts: in the area mean, and in any region."""
_LARGE_IN_AREA, _LARGE_IN_REGIONS = 0.1, 1 / 3
"""The shares whose loss is worth a warning. A region's mean holds more noise than the area's, and
the best filter takes some signal out with it."""
_SWING = 16
"""In memories: the shortest period of a slow swing. With monthly steps it is over a year."""
_NEARBY = 32
"""So many frequencies give the level of the noise to within a fifth. The swings have no more."""
_FEWEST_PERIODS = 3
"""A cycle that repeats less often is a swing."""
_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""
_FEWEST_SWINGS = 8
"""With fewer waves, their median may be one of a bending trend's."""
_MOST_VALUES, _FEWEST_ROWS = 2**18, 2048
"""More values are judged in runs of steps, or the check would take as long as the fit. So many
runs resolve the seasons of 400 years."""
_PADDING = 8
"""With frequencies so much closer than independent ones, the nearest holds 99% of a cycle."""


@dataclass(frozen=True)
class Loss:
    """The share that was lost of one of the `PARTS`."""

    part: str
    share: float
    size: int
    """Of the regions that lost it, in cells along a side; 0 for the whole area."""


@dataclass(frozen=True)
class Losses:
    """What the check found. The defaults are those of a fit that skipped it."""

    trend_kept: float = np.nan
    """The share kept of the area mean's least-squares trend."""
    trend_p_value: float = np.nan
    """Of the test that the area mean has no trend."""
    lost: tuple[Loss, ...] = ()
    """For each part: the area's loss, and that of the smallest regions that lost much."""
    period: float = np.nan
    """Of the strongest cycle, in steps."""

    def share(self, part: str) -> float:
        """Return the largest share that was lost of this part, or 0."""
        return max((loss.share for loss in self.lost if loss.part == part), default=0.0)


@dataclass(frozen=True)
class _Part:
    """The coefficients of one part, as rows, with a column for each mean."""

    observed: Array
    removed: Array
    noise: Array
    """The variance that noise gives a coefficient."""
    freedom: int
    """Of that estimate."""
    n_tried: int = 1
    """How many such parts this one was picked from."""


def find_losses(
    observed: Array,
    removed: Array,
    mass: Array,
    regions: Regions,
    memory: int,
    stride: int = 1,
    spread: float = 0.0,
) -> Losses:
    """Judge the `Regions.sums` of the anomalies and of what was removed, each with a row a step.

    `mass` is the same sum of the cells with data. A row may be NaN, or stand for `stride` steps.
    Means that are far below the cells' `spread` are rounding error, as if they were taken out.
    """
    present = ~np.isnan(observed[:, 0]) & np.broadcast_to(mass, observed.shape).any(axis=1)
    members = [np.arange(ids.max() + 1) == ids[:, None] for ids in regions.sizes.values()]
    sizes = np.repeat(list(regions.sizes), [member.shape[1] for member in members])
    joined = np.hstack(members, dtype=float)
    run = min(len(present) * len(sizes) // _MOST_VALUES, len(present) // _FEWEST_ROWS)
    if run > 1:
        observed, removed, mass = (
            _run_sums(each, present, run) for each in (observed, removed, mass)
        )
        present, stride = mass.sum(axis=1) > 0, stride * run
    total = np.maximum(mass @ joined, np.finfo(float).tiny)
    both = np.where(present[:, None], np.array([observed, removed]), 0) @ joined / total
    if not both[0].any():
        return Losses()
    parts, period = _split(both / max(np.abs(both[0]).max(), spread), present, memory // stride)

    levels = {size: _ALARM_IN_REGIONS / len(sizes) for size in regions.sizes} | {0: _ALARM_IN_AREA}
    lost = []
    for name, part in parts.items():
        shares = {size: _lost_share(part, sizes == size, levels[size]) for size in regions.sizes}
        if (share := shares.pop(0)) > _LARGE_IN_AREA:
            lost.append(Loss(name, share, 0))
        if large := [size for size, share in shares.items() if share > _LARGE_IN_REGIONS]:
            lost.append(Loss(name, shares[min(large)], min(large)))
    kept, p_value = _area_trend(parts["trend"], parts["swings"], int(np.argmin(sizes)))
    return Losses(kept, p_value, tuple(lost), period * stride)


def _run_sums(rows: Array, present: Mask, run: int) -> Array:
    """Sum the `present` rows in runs. A single row stands for all."""
    return np.add.reduceat(np.where(present[:, None], rows, 0), np.arange(0, len(present), run))


def _split(both: Array, present: Mask, memory: int) -> tuple[dict[str, _Part], float]:
    """Return the parts of the observed and the removed means, and the period of the cycle.

    The lines and the cycle come out first, since empty steps would scatter them over all waves.
    """
    from scipy.fft import dct

    n_time = len(present)
    steps = np.arange(n_time) - (n_time - 1) / 2
    line, both = _regress(both, np.array([np.ones(n_time), steps]) * present)
    frequency = _strongest_cycle(both[0])
    cycle, both = _regress(
        both, np.array([np.cos(frequency * steps), np.sin(frequency * steps)]) * present
    )
    waves = dct(both, norm="ortho", axis=1) / np.sqrt(present.mean())
    power = waves[1] ** 2

    # Noise may be redder at the slowest waves than at those that measure it, as its memory allows.
    reddest = noise_shapes(np.arange(1, n_time + 1) * np.pi / n_time, memory)[-1]
    slow = min(max(2 * n_time // (_SWING * (memory + 1)), 3), 2 * _NEARBY)
    quick = slice(slow, max(n_time // (memory + 1), 2 * slow))
    nearest = slice(2, min(quick.stop, 2 * _NEARBY))
    distance = np.abs(np.arange(n_time) - frequency * n_time / np.pi)
    around = np.flatnonzero((distance > 2) & (distance < _NEARBY) & (np.arange(n_time) > 1))

    def noise(band: slice) -> tuple[Array, int]:
        return power[band].mean(axis=0) / reddest[band].mean(), len(power[band])

    parts = {
        "trend": _Part(line[0, 1:], line[1, 1:], *noise(nearest)),
        "cycle": _Part(cycle[0], cycle[1], power[around].mean(axis=0), len(around), n_time),
        "swings": _Part(waves[0, 2:slow], waves[1, 2:slow], *noise(quick)),
    }
    return parts, 2 * np.pi / frequency


def _regress(series: Array, terms: Array) -> tuple[Array, Array]:
    """Return the coefficients of the rows of `terms`, made orthonormal, and what they leave."""
    axes = np.linalg.qr(terms.T)[0]
    coefficients = axes.T @ series
    return coefficients, series - axes @ coefficients


def _strongest_cycle(means: Array) -> float:
    """Return the frequency at which the means' power stands highest over that nearby."""
    from scipy.fft import next_fast_len, rfft

    # The area mean and the largest regions come first, and suffice.
    leading = means[:, : 2 * _NEARBY]
    length = _PADDING * next_fast_len(len(means), real=True)
    power = np.sum(np.abs(rfft(leading, length, axis=0)) ** 2, axis=1) + NEGLIGIBLE**2
    width = min(_PADDING * _NEARBY // 2, len(power))
    levels = np.log(power[: len(power) // width * width]).reshape(-1, width).mean(axis=1)
    level = np.interp(np.arange(len(power)), width * (np.arange(len(levels)) + 0.5), levels)
    first = _FEWEST_PERIODS * length // len(means)
    return float(2 * np.pi * (first + np.argmax((np.log(power) - level)[first:])) / length)


def _lost_share(part: _Part, chosen: Mask, level: float) -> float:
    """Return the share lost by those of the `chosen` means that clearly hold the part, or 0."""
    from scipy.special import fdtri

    observed, removed = part.observed[:, chosen], part.removed[:, chosen]
    limit = (
        fdtri(len(observed), part.freedom, 1 - level / part.n_tried) * part.noise[chosen]
        + NEGLIGIBLE
    )
    held = np.mean(observed**2, axis=0) > limit
    if not np.any(held & (np.mean(removed**2, axis=0) > limit)):
        return 0.0
    return min(float(np.sum((removed * observed)[:, held]) / np.sum(observed[:, held] ** 2)), 1.0)


def _area_trend(trend: _Part, swings: _Part, column: int) -> tuple[float, float]:
    """Return the share kept of the slope, and its p-value against the noise or the swings."""
    from scipy.special import fdtrc

    observed, removed = trend.observed[0, column], trend.removed[0, column]
    if observed**2 <= NEGLIGIBLE:
        return np.nan, 1.0
    # The median, since a trend that bends puts much into the few slowest waves.
    usual = np.median(swings.observed[:, column] ** 2) / _MEDIAN_SQUARE
    chance = usual if len(swings.observed) >= _FEWEST_SWINGS else 0
    ratio = observed**2 / (max(trend.noise[column], chance) + NEGLIGIBLE**2)
    return float(1 - removed / observed), float(fdtrc(1, trend.freedom, ratio))
