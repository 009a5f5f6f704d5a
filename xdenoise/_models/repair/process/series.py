"""Small operations on series with gaps. Each series is a row."""

import numpy as np

from xdenoise._math.types import Array, Index, Mask


def interpolate(values: Array, gaps: Mask) -> Array:
    """Return `values` with straight lines across the gaps, and level ones to the ends."""
    result = np.where(gaps, 0, values)
    if gaps.any():
        rows, seen = np.arange(len(gaps)), ~gaps
        result[:, 0] = result[rows, seen.argmax(axis=1)]
        result[:, -1] = result[rows, -1 - seen[:, ::-1].argmax(axis=1)]
        seen[:, [0, -1]] = True  # so that no line runs from one row to the next
        known, unknown = np.flatnonzero(seen), np.flatnonzero(~seen)
        result.ravel()[unknown] = np.interp(unknown, known, result.ravel()[known])
    return result


def steps_with_data(seen: Mask) -> Mask:
    """Return the steps at which any row is seen."""
    return np.asarray(seen.any(axis=0))


def successive(values: Array) -> Array:
    """Return the changes from each value to the next, across any gaps, and then NaN."""
    order = np.argsort(np.isnan(values), axis=1, kind="stable")
    return np.diff(np.take_along_axis(values, order, axis=1))


def run_starts(mask: Mask) -> Mask:
    """Return the first entry of each run of true ones."""
    first = mask.copy()
    first[:, 1:] &= ~mask[:, :-1]
    return first


def run_lengths(mask: Mask) -> Index:
    """Return, for each true entry in order, the length of the run that it is part of."""
    starts = run_starts(mask)[mask]
    lengths = np.diff(np.flatnonzero(starts), append=len(starts))
    return np.repeat(lengths, lengths)


def long_runs(mask: Mask, least: int) -> Mask:
    """Return the mask without its runs of fewer than `least` steps."""
    result = np.zeros_like(mask)
    result[mask] = run_lengths(mask) >= least
    return result


def distances(seen: Mask) -> tuple[Array, Array]:
    """Return the steps since the last seen value, and until the next: infinite if there is none."""
    steps = np.arange(float(seen.shape[1]))
    before = np.maximum.accumulate(np.where(seen, steps, -np.inf), axis=1)
    after = np.minimum.accumulate(np.where(seen, steps, np.inf)[:, ::-1], axis=1)[:, ::-1]
    return steps - before, after - steps


def distinct_rows(mask: Mask) -> tuple[Mask, Index]:
    """Return the rows that differ, and which of them each row is."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    _, first, which = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
    return mask[first], which
