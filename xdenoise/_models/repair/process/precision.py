"""The inverse covariance `Q` of a process over some steps, as an operator that is never formed."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from xdenoise._math.types import Array
from xdenoise._models.repair.process import autoregression
from xdenoise._models.repair.process.types import TINY, Process
from xdenoise._runtime.layout import even_slices

_CELLS_PER_MODE = 4
"""With more cells than this for each pattern, no two of them depend much on each other."""
_CACHED_VALUES = 2**16
"""The cells are filtered a few at a time, so that their transforms stay in the cache."""


def filters_of(patterns: Array) -> Array:
    """Return what turns a step into its least-squares coordinates in the `patterns`."""
    return np.linalg.pinv(patterns @ patterns.T, TINY**2, hermitian=True) @ patterns


class Precision:
    """`y'Qy` is the sum of the squared whitened scores and the squared whitened residuals.

    With the patterns `P` and the filters `F`, the scores are `Fy` and the residuals `(I − P'F)y`.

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
        self._process, self._cell_partials = process, process.cell_partials[: n_time - 1]
        mode_partials = process.mode_partials[: n_time - 1]
        cell_filters = self._cell_filters(len(self._cell_partials))
        whitening = autoregression.mode_filters(mode_partials)
        first = len(mode_partials) * rank  # the rows before these whiten the first steps
        mode_filters = whitening[first:].reshape(rank, len(mode_partials) + 1, rank).swapaxes(0, 1)

        width = max(cell_filters.shape[1], len(mode_filters))
        residual_taps = np.zeros((n_cells, width))
        self.cell_taps, self.mode_taps = np.zeros((n_cells, width)), np.zeros((rank, width))
        leverage = np.einsum("kc,kc->c", patterns, filters)
        self.same_step: Array | None = None
        for distance in range(width):
            later = cell_filters[:, distance:]
            of_residuals = np.vecdot(later, cell_filters[:, : later.shape[1]])
            pairs = zip(mode_filters[distance:], mode_filters, strict=False)
            of_scores = sum((one.T @ other for one, other in pairs), np.zeros((rank, rank)))
            # With D and S for these two, Q's block is D − DP'F − F'PD + F'(PDP' + S)F.
            weighted = patterns * of_residuals
            via_scores = (weighted @ patterns.T + of_scores) @ filters
            direct = (1 - 2 * leverage) * of_residuals
            self.cell_taps[:, distance] = direct + np.einsum("kc,kc->c", filters, via_scores)
            residual_taps[:, distance] = of_residuals
            self.mode_taps[:, distance] = np.diag(of_scores)
            if not distance and n_cells <= _CELLS_PER_MODE * rank:
                cross = weighted.T @ filters
                self.same_step = np.diag(of_residuals) - cross - cross.T + filters.T @ via_scores
        self.pattern_taps = patterns**2 @ self.cell_taps
        self.patterns, self.filters = patterns.astype(dtype), filters.astype(dtype)
        self._residual_filters = cell_filters.astype(dtype)
        self._residual_taps = residual_taps[:, : cell_filters.shape[1]].astype(dtype)
        self._mode_filters = np.ascontiguousarray(mode_filters, dtype)
        self._first_steps = whitening[:first, :first].astype(dtype)

    def _cell_filters(self, order: int) -> Array:
        """Return the filters that whiten each residual from this many earlier steps."""
        filters = autoregression.cell_filter(self._cell_partials[:order])
        return filters * (self._process.has_residual / self._process.residual_std[:, None])

    def __call__(self, anomalies: Array) -> Array:
        """Return `Q y`."""
        scores = self.filters @ anomalies
        pull = self._from_white_scores(self._whiten_scores(scores))
        if not self._process.has_residual:
            return self.filters.T @ pull
        result = np.matmul(self.patterns.T, scores, out=np.empty_like(anomalies))
        for cells in even_slices(len(result), _CACHED_VALUES // result.shape[1]):
            result[cells] = self._on_residuals(anomalies[cells] - result[cells], cells)
        return self._join(result, pull)

    def root_times(self, of_scores: Array, of_residuals: Array) -> Array:
        """Return `B'ε`, where `Q = B'B`. For white noise `ε`, its covariance is `Q`."""
        order, n_time = len(self._cell_partials), of_residuals.shape[1]
        result = np.zeros_like(of_residuals)
        for lag, taps in enumerate(self._residual_filters.T):
            result[:, order - lag : n_time - lag] += taps[:, None] * of_residuals[:, order:]
        for step in range(order):
            result[:, step::-1] += self._cell_filters(step) * of_residuals[:, step, None]
        return self._join(result, self._from_white_scores(of_scores))

    def _join(self, on_residuals: Array, on_scores: Array) -> Array:
        """Return `(I − P'F)' on_residuals + F' on_scores`, in place of the first."""
        on_residuals += self.filters.T @ (on_scores - self.patterns @ on_residuals)
        return on_residuals

    def _whiten_scores(self, scores: Array) -> Array:
        order = len(self._mode_filters) - 1
        n_later = scores.shape[1] - order
        white = np.zeros_like(scores)
        first = self._first_steps @ scores[:, :order].T.ravel()
        white[:, :order] = first.reshape(order, len(scores)).T
        for at, matrix in enumerate(self._mode_filters):
            white[:, order:] += matrix @ scores[:, at : at + n_later]
        return white

    def _from_white_scores(self, white: Array) -> Array:
        """Apply the transpose of `_whiten_scores`."""
        order = len(self._mode_filters) - 1
        n_later = white.shape[1] - order
        result = np.zeros_like(white)
        first = self._first_steps.T @ white[:, :order].T.ravel()
        result[:, :order] = first.reshape(order, len(white)).T
        for at, matrix in enumerate(self._mode_filters):
            result[:, at : at + n_later] += matrix.T @ white[:, order:]
        return result

    def _on_residuals(self, residuals: Array, cells: slice) -> Array:
        """Apply a Toeplitz matrix less a corner at each end (Gohberg and Semencul)."""
        taps = self._residual_taps[cells]
        order, n_time = taps.shape[1] - 1, residuals.shape[1]
        padded = np.zeros((len(taps), n_time + 2 * order), residuals.dtype)
        padded[:, order : order + n_time] = residuals
        both_sides = np.hstack([taps[:, :0:-1], taps])
        result = np.einsum("cl,clt->ct", both_sides, sliding_window_view(padded, n_time, axis=1))
        if order:
            tail = np.hstack([self._residual_filters[cells, 1:], np.zeros_like(taps[:, 2:])])
            hankel = sliding_window_view(tail, order, axis=1)
            for end in (slice(order), slice(-1, -order - 1, -1)):
                beyond = np.einsum("cut,ct->cu", hankel, residuals[:, end])
                result[:, end] -= np.einsum("cut,cu->ct", hankel, beyond)
        return result
