"""Each series' own precision among its gaps: one band matrix, as the gaps are in order of time."""

import numpy as np

from xdenoise._math.types import Array, Mask

_LANE = 256
"""About how many gaps one lane of the recursion for the variances runs through."""
_RIDGE = 1e-10
"""The diagonal is raised by this share, so that rounding cannot fail the factorisation."""


def band(taps: Array, gaps: Mask, weights: Array | None = None) -> Array:
    """Return the lower band of the series' Toeplitz matrices, at the `gaps`, times their `weights`.

    The matrices are reflected at both ends, so that what lies beyond counts as unknown, not zero.
    """
    n_time, width = gaps.shape[1], taps.shape[1]
    series, steps = np.nonzero(gaps)
    size, place = len(steps), series * (n_time + width) + steps
    table = np.hstack([taps, np.zeros_like(taps[:, :1])]).ravel()
    series *= width + 1
    at_ends = np.flatnonzero((steps < width) | (steps >= n_time - width))
    rows = []
    for offset in range(min(width, max(size, 1))):
        distance = np.minimum(place[offset:] - place[: size - offset], width)
        if offset and distance.min() == width:
            break
        row = table[series[: size - offset] + distance]
        first = at_ends[at_ends < size - offset]
        first = first[distance[first] < width]
        to_start = steps[first] + steps[first + offset] + 1
        for mirrored in (to_start, 2 * n_time - to_start):
            row[first] += table[series[first] + np.minimum(mirrored, width)]
        if weights is not None:
            row *= weights[offset:] * weights[: size - offset]
        rows.append(row)
    del series, steps, place, distance
    lower = np.zeros((len(rows), size), order="F")
    while rows:
        row = rows.pop()
        lower[len(rows), : len(row)] = row
    return lower


def factorize(lower: Array) -> Array:
    """Return the Cholesky factor `L`, in place."""
    from scipy.linalg import cholesky_banded

    lower[0] *= 1 + _RIDGE
    return cholesky_banded(lower, overwrite_ab=True, lower=True, check_finite=False)


def solve(factor: Array, vector: Array) -> Array:
    """Return `(LL')⁻¹ vector`."""
    from scipy.linalg import cho_solve_banded

    return cho_solve_banded((factor, True), vector, check_finite=False).astype(vector.dtype)


def draw(factor: Array, rng: np.random.Generator) -> Array:
    """Return a Gaussian vector of covariance `(LL')⁻¹`."""
    from scipy.linalg import get_lapack_funcs

    noise = rng.standard_normal((factor.shape[1], 1))
    if not noise.size:
        return noise[:, 0]
    return get_lapack_funcs("tbtrs", (factor,))(factor, noise, uplo="L", trans="T")[0][:, 0]


def variances(factor: Array) -> Array:
    """Return the diagonal of `(LL')⁻¹`, by Takahashi's recursion from the last row to the first.

    The rows fall into runs that do not touch, so the recursion advances in many lanes at once.
    """
    order, size = len(factor) - 1, factor.shape[1]
    result = 1 / factor[0] ** 2
    if not order:
        return result
    reach = np.arange(size)
    for offset in range(1, order + 1):
        rows = np.flatnonzero(factor[offset])
        reach[rows] = rows + offset
    ends = np.flatnonzero(np.maximum.accumulate(reach) == np.arange(size))
    ends = ends[np.append(np.diff(ends // _LANE) > 0, True)]
    lengths = np.diff(ends, prepend=-1)
    longest_first = np.argsort(-lengths)
    ends, lengths = ends[longest_first], lengths[longest_first]
    # The covariance of the last `order` rows that were done, in a ring so that nothing moves.
    later = np.zeros((len(ends), order, order))
    for done, alive in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
        rows, later, slot = ends[:alive] - done, later[:alive], done % order
        column = factor.T[rows]
        slopes = column[:, 1 + (done - 1 - np.arange(order)) % order] / -column[:, :1]
        across = (later @ slopes[:, :, None])[:, :, 0]
        result[rows] += np.vecdot(across, slopes)
        later[:, slot] = later[:, :, slot] = across
        later[:, slot, slot] = result[rows]
    return result
