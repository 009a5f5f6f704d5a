"""Stretches of any length in which one cell lies far from what the others say.

A real event can be as large as any fault, and only one cell may see it. But a flood recedes, and a
fault ends at once. So a departure is judged by its size, and then by how it ends.
"""

from collections.abc import Iterator

import numpy as np

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.screen.checks.evidence import BRIEF, LEVELS, MODEST, Evidence
from xdenoise._models.screen.spans import Spans, around, running_mean

SLOW = 24
"""The steps of a running mean, which shows a departure that single values are too noisy for."""
_LONG_MEMORY = 0.6
"""However many values are averaged, real residuals keep this share of their spread."""
_RAMP = np.arange(9)
_RAMP_SHARE = 16
"""An end is sudden if it takes one step, and one more in so many of the stretch, up to `_RAMP`."""
_SHIFT = 1.5
"""In scores: what replaces `MODEST` if an end is out of sight, as that of a lasting shift is."""
_RECORD = 1.25
"""A departure that has not ended must go this much further than the good values ever did."""


def find(evidence: Evidence, threshold: float) -> Iterator[Spans]:
    """Yield the departures below the prediction and above it, of single values and of means."""
    smooth = running_mean(evidence.residual, SLOW)
    for side, sign in enumerate((-1, 1)):
        candidates = [_of_values(evidence, threshold, level, side, sign) for level in LEVELS]
        for spans in (*candidates, _of_means(evidence, smooth, threshold, side, sign)):
            yield spans[_is_fault(evidence, spans, threshold, side, sign)]


def _of_values(evidence: Evidence, threshold: float, level: float, side: int, sign: int) -> Spans:
    distance, least = evidence.distance, level * threshold
    spans = Spans.of(distance > least if sign > 0 else distance < -least, distance, bridge=2)
    spread, jump = evidence.scales.spread[side, spans.cell], evidence.scales.jump[spans.cell]
    # The share of an independent value that each step adds, in an autoregression of order 1.
    news = np.minimum(jump**2 / (4 * spread**2), 1)
    error = np.maximum((1 + (spans.length - 1) * news) ** -0.5, _LONG_MEMORY)
    return spans[sign * spans.mean(distance) > threshold * error]


def _of_means(evidence: Evidence, smooth: Array, threshold: float, side: int, sign: int) -> Spans:
    spread, residual = evidence.scales.slow_spread[side], evidence.residual
    least = np.maximum(threshold * _LONG_MEMORY * spread, MODEST)
    spans = Spans.of(sign * smooth > least.astype(np.float32)[:, None] / 2, smooth)
    spans = spans[spans.reduce(np.maximum, sign * smooth[spans.places]) > least[spans.cell]]
    spans = spans.trimmed(residual, spans.mean(smooth) / 2)
    error = np.sqrt(SLOW / spans.length) * spread[spans.cell]
    large = sign * spans.mean(residual) > np.maximum(threshold * error, least[spans.cell])
    return spans[large & (spans.length >= SLOW / 2)]


def _is_fault(evidence: Evidence, spans: Spans, threshold: float, side: int, sign: int) -> Mask:
    size, height = sign * spans.mean(evidence.distance), sign * spans.mean(evidence.residual)
    starts_suddenly, start_unseen = _edge(evidence, spans, spans.first, -1, sign, height)
    ends_suddenly, end_unseen = _edge(evidence, spans, spans.last, 1, sign, height)
    box = starts_suddenly & ends_suddenly
    drift = ends_suddenly & (size > threshold) & (spans.length > BRIEF)
    unheard_of = size > np.maximum(threshold, _RECORD * evidence.scales.farthest[side, spans.cell])
    ongoing = end_unseen & unheard_of & (starts_suddenly | start_unseen)

    modest = height <= np.where(start_unseen | end_unseen, _SHIFT, MODEST)
    alone = height > sign * spans.mean(evidence.predicted) / 2
    modest &= ~(box & alone & (spans.length <= BRIEF))
    # Where one cell's word stands against another's, the one with the stranger values is wrong.
    outvoted = (evidence.neighbours.cells[:, spans.cell] >= 0).sum(axis=0) > 1
    to_blame = outvoted | (sign * spans.mean(evidence.scores) > height / 2)
    return (box | drift | ongoing) & to_blame & ~modest & ~evidence.is_shared(spans)


def _edge(
    evidence: Evidence, spans: Spans, step: Index, outwards: int, sign: int, height: Array
) -> tuple[Mask, Mask]:
    """Return whether the cell returns suddenly at this end, and whether a gap hides that."""
    ramp = (spans.length[:, None] + _RAMP_SHARE // 2) // _RAMP_SHARE
    inside = sign * around(evidence.residual, spans.cell, step, -outwards * _RAMP)
    outside = sign * around(evidence.residual, spans.cell, step, outwards * (_RAMP + 1))
    reach = np.maximum(ramp, 2 * np.isnan(outside[:, :1]))  # a short gap hides nothing
    inner = np.fmax.reduce(inside, axis=1, where=ramp >= _RAMP, initial=np.nan)
    outer = np.fmin.reduce(outside, axis=1, where=reach >= _RAMP, initial=np.nan)
    noise = 2 * evidence.scales.jump[spans.cell]
    # Low water also ends suddenly, but in a flood and not at the usual level.
    returns = (inner - outer > height / 2 - noise) & (outer > -height / 2 - 2 * noise)

    # In the steepest step, it must be the cell that moved, and not the others.
    offsets = np.arange(-_RAMP[-1], _RAMP[-1] + 1)
    own, shared = (
        -sign * outwards * around(move, spans.cell, step + (outwards > 0), offsets)
        for move in (evidence.own_move, evidence.shared_move)
    )
    falls = np.where(np.abs(offsets) <= reach, own - np.nan_to_num(shared), np.nan)
    steepest = np.arange(len(falls)), np.nan_to_num(falls, nan=-np.inf).argmax(axis=1)
    is_own = own[steepest] > falls[steepest] / 2 - noise
    is_own &= ~evidence.is_led(spans.cell, own[steepest], shared[steepest])
    return returns & is_own, np.isnan(outer)
