"""All eigenvalues of a large symmetric matrix, then only the eigenvectors that they call for."""

from collections.abc import Callable

import numpy as np

from xdenoise._estimators.stats.subspaces import eigh_descending
from xdenoise._estimators.types import Array

_FEW_ROWS = 256
_LAPACK_BLOCK = 128


def decompose(matrix: Array, expected: int | None) -> tuple[Array, Callable[[int], Array]]:
    """Return the eigenvalues, largest first, and a function that gives so many leading vectors.

    `expected` is about how many will be asked for, or None for all. For a few, these are the steps
    of LAPACK's own drivers, two calls of which would reduce the matrix twice.
    """
    size = len(matrix)
    if size <= _FEW_ROWS or expected is None or 4 * expected > size:
        values, every = eigh_descending(matrix)
        return values, lambda count: every[:, :count]

    from scipy.linalg import eigh_tridiagonal, lapack

    room = _LAPACK_BLOCK * size
    unit = np.abs(np.diag(matrix)).max() or 1.0  # the steps square the entries
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(matrix / unit, lower=True, lwork=room)

    def leading(count: int) -> Array:
        if not count:
            return np.empty((size, 0))
        span = (size - count, size - 1)
        try:
            vectors: Array = eigh_tridiagonal(diagonal, beside, select="i", select_range=span)[1]
        except np.linalg.LinAlgError:  # bisection cannot cut between equal eigenvalues
            return eigh_descending(matrix)[1][:, :count]
        vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], factors, vectors[1:], room)[0]
        return vectors[:, ::-1]

    values = eigh_tridiagonal(diagonal, beside, eigvals_only=True, lapack_driver="sterf")
    return unit * np.maximum(values[::-1], 0), leading
