"""The inverse covariance `Q` of a process over some steps, as an operator that is never formed."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from xdenoise._math.types import Array
from xdenoise._models.repair.process import autoregression
from xdenoise._models.repair.process.types import TINY, Process

_CELLS_PER_MODE = 4
"""With more cells than this for each pattern, no two of them depend much on each other."""
_CACHED_VALUES = 2**16
"""The cells are filtered a few at a time, so that their transforms stay in the cache."""


def filters_of(patterns: Array) -> Array:
    """Return what turns a step into its least-squares coordinates in the `patterns`."""
    return np.linalg.pinv(patterns @ patterns.T, TINY**2, hermitian=True) @ patterns


class Precision:
    """`y'Qy` is the sum of the squared whitened scores and the squared whitened residuals.

    Attributes
    ----------
    filters
        What turns a step into its scores: modes by cells.
    cell_taps
        The entries of `Q` between a cell and itself, by distance in time.
    mode_taps, pattern_taps
        The same for each pattern, and their sum over the pattern's cells taken one by one.
    same_step
        The entries between the cells at one step, if the cells are few.
    """

    def __init__(self, process: Process, n_time: int, dtype: DTypeLike = float) -> None:
        patterns = process.patterns.astype(float, copy=False)
        rank, n_cells = patterns.shape
        filters = filters_of(patterns)
        own = (
            autoregression.cell_filter(process.cell_partials[: n_time - 1])
            / process.residual_std[:, None]
        )
        own *= rank < n_cells  # the patterns leave no residual
        shared = autoregression.mode_filters(process.mode_partials[: n_time - 1])
        self._order = len(process.mode_partials[: n_time - 1])
        lags = shared[len(shared) - rank :].reshape(rank, self._order + 1, rank).swapaxes(0, 1)

        width = max(own.shape[1], len(lags))
        own_taps = np.zeros((n_cells, width))
        self.cell_taps, self.mode_taps = np.zeros((n_cells, width)), np.zeros((rank, width))
        leverage = np.einsum("kc,kc->c", patterns, filters)
        self.same_step: Array | None = None
        for distance in range(width):
            taps = np.vecdot(own[:, distance:], own[:, : max(own.shape[1] - distance, 0)])
            between = sum(a.T @ b for a, b in zip(lags[distance:], lags, strict=False))
            between = between + np.zeros((rank, rank))
            through = ((patterns * taps) @ patterns.T + between) @ filters
            own_taps[:, distance], self.mode_taps[:, distance] = taps, np.diag(between)
            self.cell_taps[:, distance] = (1 - 2 * leverage) * taps + np.einsum(
                "kc,kc->c", filters, through
            )
            if not distance and n_cells <= _CELLS_PER_MODE * rank:
                cross = (patterns * taps).T @ filters
                self.same_step = np.diag(taps) - cross - cross.T + filters.T @ through
        self.pattern_taps = patterns**2 @ self.cell_taps
        self.patterns, self.filters = patterns.astype(dtype), filters.astype(dtype)
        self._own, self._own_taps = own.astype(dtype), own_taps[:, : own.shape[1]].astype(dtype)
        self._lags = np.ascontiguousarray(lags, dtype)
        self._start = shared[: len(shared) - rank, : len(shared) - rank].astype(dtype)

    def __call__(self, anomalies: Array) -> Array:
        """Return `Q y`."""
        rank, n_cells = self.patterns.shape
        scores = self.filters @ anomalies
        pull = self._on_scores(scores)
        if rank == n_cells:
            return self.filters.T @ pull
        result = np.empty_like(anomalies)
        size = max(_CACHED_VALUES // anomalies.shape[1], 1)
        strips = [slice(start, start + size) for start in range(0, n_cells, size)]
        np.matmul(self.patterns.T, scores, out=result)
        for cells in strips:
            result[cells] = self._on_residuals(anomalies[cells] - result[cells], cells)
        result += self.filters.T @ (pull - self.patterns @ result)
        return result

    def _on_scores(self, scores: Array) -> Array:
        order, n_rows = self._order, scores.shape[1] - self._order
        white = sum(lag @ scores[:, at : at + n_rows] for at, lag in enumerate(self._lags))
        pull = np.zeros_like(scores)
        for at, lag in enumerate(self._lags):
            pull[:, at : at + n_rows] += lag.T @ white
        first = self._start.T @ (self._start @ scores[:, :order].T.ravel())
        pull[:, :order] += first.reshape(order, len(scores)).T
        return pull

    def _on_residuals(self, residuals: Array, cells: slice) -> Array:
        """Apply a Toeplitz matrix less a corner at each end (Gohberg and Semencul)."""
        taps = self._own_taps[cells]
        order = taps.shape[1] - 1
        padded = np.zeros((len(taps), residuals.shape[1] + 2 * order), residuals.dtype)
        padded[:, order : order + residuals.shape[1]] = residuals
        windows = sliding_window_view(padded, residuals.shape[1], axis=1)
        result = np.einsum("cl,clt->ct", np.hstack([taps[:, :0:-1], taps]), windows)
        if order:
            tail = np.hstack([self._own[cells, 1:], np.zeros_like(taps[:, 2:])])
            hankel = sliding_window_view(tail, order, axis=1)
            for end in (slice(order), slice(-1, -order - 1, -1)):
                beyond = np.einsum("cut,ct->cu", hankel, residuals[:, end])
                result[:, end] -= np.einsum("cut,cu->ct", hankel, beyond)
        return result
