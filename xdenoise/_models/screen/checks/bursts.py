"""Spells in which one cell zigzags far more than it does even when it is restless."""

from collections.abc import Iterator

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.screen.checks.evidence import Evidence
from xdenoise._models.screen.spans import Spans, running_mean

WIDTHS = (15, 61)
"""The steps over which the zigzag is averaged."""
_LOG_ERROR = 0.65
"""Over the root of the width, about the standard error of a roughness's logarithm."""
_RESTLESS = 0.6
"""White noise zigzags by 0.87 of its moves, a random walk by 0.71, and a flood's curve by less."""
_DOMINANT = 0.25
"""Turbid or salty water is noisy too, but by less than this share of its rise."""


def zigzag(move: Array) -> Array:
    """Return each value's distance from the mean of the two beside it."""
    return np.abs(np.diff(move, append=np.float32(np.nan))) / 2


def roughness(zigzags: Array, width: int) -> Array:
    """Return a running mean, taken of the roots so that one spike counts for little."""
    return running_mean(np.sqrt(zigzags), width) ** 2


def find(evidence: Evidence, threshold: float) -> Iterator[Spans]:
    """Yield the bursts at each width."""
    zigzags = zigzag(evidence.move)
    for width, usual in zip(WIDTHS, evidence.scales.roughness, strict=True):
        limit = np.exp(threshold * _LOG_ERROR / np.sqrt(width))
        ratio = roughness(zigzags, width) / usual.astype(np.float32)[:, None]
        spans = Spans.of(ratio > (1 + limit) / 2, ratio)
        spans = spans[spans.reduce(np.fmax, ratio[spans.places]) > limit]
        # The mean blurs the ends. They are set by the limit, and then by the burst's own size.
        spans = spans.widened(width // 2, ratio.shape[1])
        spans = spans.trimmed(zigzags, 0.4 * limit * usual[spans.cell])
        spans = spans.trimmed(zigzags, np.maximum(spans.mean(zigzags) / 2, usual[spans.cell]))
        spans = spans[spans.length >= 2 * width // 3]

        size, at = spans.mean(zigzags), spans.places
        found = size > _RESTLESS * spans.average(np.abs(evidence.move[at]))
        found &= size > _DOMINANT * np.sqrt(
            spans.average((evidence.scores[at] - np.nan_to_num(evidence.predicted[at])) ** 2)
        )
        own = spans.average(zigzag(evidence.own_move[at]))
        found &= (0.8 * size < own) & (own < 1.5 * size)  # the cell's own, and most of that
        middle = (spans.first + spans.last) // 2
        found &= spans.mean(ratio) > 1.5 * evidence.crowd(ratio, spans.cell, middle)
        yield spans[found]
