"""Whether a fit removed a trend, a cycle or slow swings from the means of some regions.

This knows nothing of the fit but those means, before and after. A part counts as lost if what was
removed holds more of it than noise could, and if that is a large share of what the data hold.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Mask, PerPanel
from xdenoise._models.denoise.smoother.peaks import noise_shapes
from xdenoise._models.denoise.sums.regions import Regions
from xdenoise._runtime.batches import Calls, together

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
    """The coefficients of one part, over panels, terms and means."""

    observed: Array
    removed: Array
    noise: Array
    """The variance that noise gives a coefficient, over panels and means."""
    freedom: PerPanel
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
) -> Calls[Losses]:
    """Judge the `Regions.sums` of the anomalies and of what was removed, each with a row a step.

    `mass` is the same sum of the cells with data. A row may be NaN, or stand for `stride` steps.
    Means that are far below the cells' `spread` are rounding error, as if they were taken out.
    """
    present = ~np.isnan(observed[:, 0]) & mass.any(axis=1)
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
    both /= max(np.abs(both[0]).max(), spread)
    losses: Losses = yield from together(
        _judge, both, present, of_size=tuple(sizes.tolist()), memory=memory // stride, stride=stride
    )
    return losses


def _run_sums(rows: Array, present: Mask, run: int) -> Array:
    """Sum the `present` rows in runs. A single row stands for all."""
    return np.add.reduceat(np.where(present[:, None], rows, 0), np.arange(0, len(present), run))


def _judge(
    both: Array, present: Mask, of_size: tuple[int, ...], memory: int, stride: int
) -> list[Losses]:
    """Judge a batch of observed and removed means, over regions of these sizes."""
    parts, periods = _split(both, present, memory)
    sizes = np.array(of_size)
    lost: list[list[Loss]] = [[] for _ in both]
    for name, part in parts.items():
        in_area = _lost_share(part, sizes == 0, _ALARM_IN_AREA)
        for panel in np.flatnonzero(in_area > _LARGE_IN_AREA):
            lost[panel].append(Loss(name, float(in_area[panel]), 0))
        unnamed = np.ones(len(both), bool)
        for size in sorted({*of_size} - {0}):
            shares = _lost_share(part, sizes == size, _ALARM_IN_REGIONS / len(sizes))
            for panel in np.flatnonzero(unnamed & (shares > _LARGE_IN_REGIONS)):
                lost[panel].append(Loss(name, float(shares[panel]), size))
                unnamed[panel] = False
    kept, p_values = _area_trend(parts["trend"], parts["swings"], int(np.argmin(sizes)))
    found = kept.tolist(), p_values.tolist(), map(tuple, lost), (periods * stride).tolist()
    return list(map(Losses, *found))


def _split(both: Array, present: Mask, memory: int) -> tuple[dict[str, _Part], Array]:
    """Return the parts of the observed and the removed means, and the period of the cycle.

    The lines and the cycle come out first, since empty steps would scatter them over all waves.
    """
    from scipy.fft import dct

    n_time = present.shape[1]
    steps, numbers = np.arange(n_time) - (n_time - 1) / 2, np.arange(n_time)
    line, both = _regress(both, np.array([np.ones(n_time), steps]) * present[:, None])
    frequency = _strongest_cycle(both[:, 0])[:, None]
    terms = np.stack([np.cos(frequency * steps), np.sin(frequency * steps)], axis=1)
    cycle, both = _regress(both, terms * present[:, None])
    waves = dct(both, norm="ortho", axis=2) / np.sqrt(present.mean(axis=1))[:, None, None, None]
    power = waves[:, 1] ** 2

    # Noise may be redder at the slowest waves than at those that measure it, as its memory allows.
    reddest = noise_shapes((numbers + 1) * np.pi / n_time, memory)[-1]
    slow = min(max(2 * n_time // (_SWING * (memory + 1)), 3), 2 * _NEARBY)
    quick = slice(slow, max(n_time // (memory + 1), 2 * slow))
    nearest = slice(2, min(quick.stop, 2 * _NEARBY))
    distance = np.abs(numbers - frequency * n_time / np.pi)
    around = (distance > 2) & (distance < _NEARBY) & (numbers > 1)
    n_around = around.sum(axis=1, keepdims=True)
    level = (around[:, None] @ power)[:, 0] / n_around

    def noise(band: slice) -> tuple[Array, int]:
        return power[:, band].mean(axis=1) / reddest[band].mean(), len(reddest[band])

    parts = {
        "trend": _Part(line[:, 0, 1:], line[:, 1, 1:], *noise(nearest)),
        "cycle": _Part(cycle[:, 0], cycle[:, 1], level, n_around, n_time),
        "swings": _Part(waves[:, 0, 2:slow], waves[:, 1, 2:slow], *noise(quick)),
    }
    return parts, 2 * np.pi / frequency[:, 0]


def _regress(series: Array, terms: Array) -> tuple[Array, Array]:
    """Return the coefficients of the rows of `terms`, made orthonormal, and what they leave."""
    axes = np.linalg.qr(terms.mT)[0][:, None]
    coefficients = axes.mT @ series
    return coefficients, series - axes @ coefficients


def _strongest_cycle(means: Array) -> Array:
    """Return for each panel the frequency at which the power stands highest over that nearby."""
    from scipy.fft import next_fast_len, rfft

    # The area mean and the largest regions come first, and suffice.
    leading, n_time = means[..., : 2 * _NEARBY].mT, means.shape[1]
    length = _PADDING * next_fast_len(n_time, real=True)
    transform = rfft(leading, length)
    power = np.log(np.sum(transform.real**2 + transform.imag**2, axis=1) + NEGLIGIBLE**2)
    numbers = np.arange(power.shape[1])
    width = min(_PADDING * _NEARBY // 2, len(numbers))
    levels = power[:, : len(numbers) // width * width].reshape(len(power), -1, width).mean(axis=2)
    middles = width * (np.arange(levels.shape[1]) + 0.5)
    power -= [np.interp(numbers, middles, own) for own in levels]
    first = _FEWEST_PERIODS * length // n_time
    return np.asarray(2 * np.pi * (first + np.argmax(power[:, first:], axis=1)) / length)


def _lost_share(part: _Part, chosen: Mask, level: float) -> Array:
    """Return the share lost by those of the `chosen` means that clearly hold the part, or 0."""
    from scipy.special import fdtri

    observed, removed = part.observed[..., chosen], part.removed[..., chosen]
    ratio = fdtri(observed.shape[1], part.freedom, 1 - level / part.n_tried)
    limit = ratio * part.noise[:, chosen] + NEGLIGIBLE
    squares = np.mean(observed**2, axis=1)
    held = squares > limit
    is_lost = np.any(held & (np.mean(removed**2, axis=1) > limit), axis=1)
    lost = np.sum(np.mean(removed * observed, axis=1) * held, axis=1)
    return np.minimum(lost / np.where(is_lost, np.sum(squares * held, axis=1), np.inf), 1)


def _area_trend(trend: _Part, swings: _Part, column: int) -> tuple[Array, Array]:
    """Return the share kept of the slope, and its p-value against the noise or the swings."""
    from scipy.special import fdtrc

    observed, removed = trend.observed[:, 0, column], trend.removed[:, 0, column]
    flat = observed**2 <= NEGLIGIBLE
    # The median, since a trend that bends puts much into the few slowest waves.
    usual = np.median(swings.observed[..., column] ** 2, axis=1) / _MEDIAN_SQUARE
    chance = usual if swings.observed.shape[1] >= _FEWEST_SWINGS else 0
    ratio = observed**2 / (np.maximum(trend.noise[:, column], chance) + NEGLIGIBLE**2)
    kept = 1 - removed / np.where(flat, np.nan, observed)
    return kept, np.where(flat, 1.0, fdtrc(1, trend.freedom, ratio))
