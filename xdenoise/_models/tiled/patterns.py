"""Take the noise out of a tile's patterns, by a Wiener filter in space.

A pattern is a regression of the cells on a factor. If that has unit norm, the pattern's error has
the covariance of one step's noise, which the removed steps show. Signal is smooth where that error
is not, so each wavenumber keeps the share of its power that stands above the noise's.
"""

from collections.abc import Callable, Sequence

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Index, Mask
from xdenoise._models.tiled.cover import Span

_WHOLE_REGRESSED = 1 / 3
"""A whole map must do no harm. Going all the way back costs it a quarter on a climate run."""
_BANDWIDTH = 1.0
"""Powers are smoothed over this many wavenumbers."""
_MARGIN, _FIRMNESS = 1.8, 1.5
"""Power must stand this far above the noise's, since that of a few wavenumbers is itself noisy.
Beyond that the gain rises faster than Wiener's, so that strong cycles keep their amplitude."""
_NOISE_MODES = 8
"""Of the shared noise, that are taken out one by one. The rest goes by its power."""
_WHITE = 0.4
"""A pattern is as rough as noise if it passes this along every axis. Independent cells have 0.5."""
_ROUGH = 0.3
"""Of the highest wavenumber. A noise mode whose mean wavenumber is lower looks like a pattern."""
_NEIGHBOURS = 6
"""Of a station, as many as a cell of a triangular mesh has."""
_MOST_POINTS = 1024
"""The waves over more stations would take longer to find than the fit."""


def shrink(
    basis: Array,
    factors: Array,
    removed: Array,
    spans: Sequence[Span],
    used: Mask,
    is_whole: bool = False,
) -> Array:
    """Return `basis` with less noise.

    `factors @ basis` is what the fit keeps at the steps with data, and `removed` is the rest. Both
    are over the `used` cells of the tile.
    """
    if any(span.points is not None and len(span.points) > _MOST_POINTS for span in spans):
        return basis
    # Orthonormal factors have independent errors. The SVD then packs the signal into few patterns.
    norms = np.linalg.norm(factors, axis=0)
    norms[norms == 0] = 1
    series, sizes, mixing = np.linalg.svd(factors / norms, full_matrices=False)
    solid = sizes > np.sqrt(NEGLIGIBLE) * sizes[0]
    if not solid.any():
        return basis
    given = (sizes[solid, None] * mixing[solid] * norms) @ basis
    # A filter in time has already shrunk its patterns for their noise, the more the more cells
    # there are for each step. Twice is too much, so they go back towards the regression.
    regressed = min((removed.shape[1] / len(removed)) ** 2, _WHOLE_REGRESSED if is_whole else 1)
    lost = series[:, solid].T @ removed
    # The tile's mean goes all the way: its errors cancel over the map, while a shrinkage adds up.
    patterns = given + regressed * lost + (1 - regressed) * lost.mean(axis=1, keepdims=True)
    rotation = np.linalg.eigh(patterns @ patterns.T)[1]

    forth, back = _waves(spans)
    nearest = _nearest_used(spans, used)
    noise = removed / np.sqrt(max(len(removed) - 1 - len(patterns), 1))
    filtered = _filter(forth(rotation.T @ patterns[:, nearest]), forth(noise[:, nearest]))
    change = rotation @ back(filtered)[:, used] - given
    return basis + (mixing[solid] / sizes[solid, None] / norms).T @ change


def _filter(patterns: Array, noise: Array) -> Array:
    """Filter patterns over `(pattern, *wavenumbers)`, whose errors have the covariance `N'N`."""
    from scipy.ndimage import gaussian_filter

    shape = patterns.shape[1:]

    def smoothed(power: Array) -> Array:
        laid_out = power.reshape(-1, *shape)
        return gaussian_filter(laid_out, (0, *[_BANDWIDTH] * len(shape))).reshape(power.shape)

    patterns, noise = patterns.reshape(len(patterns), -1), noise.reshape(len(noise), -1)
    modes = _rough_modes(noise, shape)
    total = np.sum(noise**2, axis=0)
    if not total.any():
        return patterns.reshape(-1, *shape)
    level = np.maximum(smoothed(total - np.sum(modes**2, axis=0)), NEGLIGIBLE * total.mean())

    # Generalised least squares: each mode is measured where the pattern itself has little power.
    weighted = modes / np.maximum(smoothed(patterns**2), level)[:, None]
    amounts = np.linalg.solve(
        np.eye(len(modes)) + weighted @ modes.T, weighted @ patterns[..., None]
    )
    rest = patterns - amounts[..., 0] @ modes
    # A loud signal that is as rough as noise cannot be told from those modes, and may well
    # resemble them: each sensor's gain scales both.
    signal = np.maximum(smoothed(rest**2) - _MARGIN * level, 0)
    loud = signal.sum(axis=1) > np.sum((patterns - rest) ** 2, axis=1)
    rough = _mean_wavenumbers(signal, shape).min(axis=1) > _WHITE
    rest[loud & rough] = patterns[loud & rough]

    noise_share = _MARGIN * level / np.maximum(smoothed(rest**2), _MARGIN * level)
    filtered = rest * (1 - noise_share**_FIRMNESS)
    filtered[:, 0] = patterns[:, 0]  # the mean stays
    return filtered.reshape(-1, *shape)


def _rough_modes(noise: Array, shape: tuple[int, ...]) -> Array:
    """Return those leading principal components of the noise that are rough along some axis."""
    from scipy.linalg import eigh

    wide = noise.shape[1] > len(noise)
    gram = noise @ noise.T if wide else noise.T @ noise
    count = min(_NOISE_MODES, len(gram) // 4)
    if not count:
        return noise[:0]
    variances, vectors = eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))
    modes = vectors.T @ noise if wide else (vectors * np.sqrt(variances.clip(0))).T
    return modes[_mean_wavenumbers(modes**2, shape).max(axis=1) > _ROUGH]


def _mean_wavenumbers(power: Array, shape: tuple[int, ...]) -> Array:
    """Return those of each row along each axis that has any, as shares of the highest."""
    shape = tuple(size for size in shape if size > 1) or (1,)
    wavenumbers = np.indices(shape).reshape(len(shape), -1).T / shape
    total = np.maximum(power.sum(axis=1, keepdims=True), np.finfo(power.dtype).tiny)
    return np.asarray(power @ wavenumbers / total)


def _waves(spans: Sequence[Span]) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """Return an orthonormal transform of rows over the cells into wavenumbers, and its inverse."""
    from scipy.fft import dctn, idctn

    shape = [len(span.positions) for span in spans]
    rows = [axis for axis, span in enumerate(spans, 1) if span.points is None]
    scattered = {
        axis: _harmonics(span.points)
        for axis, span in enumerate(spans, 1)
        if span.points is not None
    }

    def forth(values: Array) -> Array:
        values = dctn(values.reshape(-1, *shape), axes=rows, norm="ortho")
        for axis, waves in scattered.items():
            values = (values.swapaxes(axis, -1) @ waves).swapaxes(axis, -1)
        return values

    def back(values: Array) -> Array:
        for axis, waves in scattered.items():
            values = (values.swapaxes(axis, -1) @ waves.T).swapaxes(axis, -1)
        return idctn(values, axes=rows, norm="ortho").reshape(len(values), -1)

    return forth, back


def _harmonics(points: Array) -> Array:
    """Return the cosines' analogue for scattered points: the eigenvectors of a graph Laplacian."""
    from scipy.spatial.distance import cdist

    squares = cdist(points, points, "sqeuclidean")
    reach = np.sort(squares)[:, min(_NEIGHBOURS, len(points) - 1)] + NEGLIGIBLE
    links = np.exp(-2 * squares / np.add.outer(reach, reach))
    return np.linalg.eigh(np.diag(links.sum(axis=1)) - links)[1]


def _nearest_used(spans: Sequence[Span], used: Mask) -> Index:
    """Return for each cell the nearest of those that are used. Zeros would add an edge."""
    if used.all():
        return np.arange(len(used))
    from scipy.spatial import KDTree

    grid = np.indices([len(span.positions) for span in spans]).reshape(len(spans), -1)
    places = np.column_stack(
        [at if s.points is None else s.points[at] for s, at in zip(spans, grid, strict=True)]
    )
    nearest = np.cumsum(used) - 1
    nearest[~used] = KDTree(places[used]).query(places[~used])[1]
    return nearest
