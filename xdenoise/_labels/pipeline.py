"""From labelled input to labelled result, for one variable or many, in shared passes."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._errors import TooLittleDataError, check_flag
from xdenoise._labels import dispatch, saved
from xdenoise._labels.inputs.record import Record, Space
from xdenoise._labels.inputs.weights import cell_weights
from xdenoise._labels.results import diagnostics, ranges
from xdenoise._labels.results.advice import advise
from xdenoise._labels.results.output import like_input
from xdenoise._models.denoise import fit
from xdenoise._models.denoise.apply import applying
from xdenoise._models.denoise.solvers.reduction import Problem
from xdenoise._models.denoise.types import Recipe
from xdenoise._runtime import passes
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import Panel
from xdenoise._runtime.progress import Progress


@dataclass(frozen=True)
class Request:
    """A call's arguments, with the estimator chosen."""

    recipe: Recipe
    settings: dict[str, Any]
    """The method's name, rank, lags and rare options, as the diagnostics record them."""
    dim: str
    space: Space
    weights: xr.DataArray | None
    standardize: bool
    fill_gaps: bool
    progress: Progress

    def __post_init__(self) -> None:
        check_flag("standardize", self.standardize)
        check_flag("fill_gaps", self.fill_gaps)

    @property
    def attrs(self) -> dict[str, Any]:
        """The settings, as strings and numbers."""
        return self.settings | {
            "weighted": int(self.weights is not None),
            "standardize": int(self.standardize),
            "fill_gaps": int(self.fill_gaps),
        }


def denoise(data: Any, request: Request) -> tuple[Any, Any]:
    """Return the denoised DataArray and a Dataset, or the denoised Dataset and a DataTree."""
    run = partial(_denoise_all, request=request)
    return dispatch.fit_each(data, request.dim, request.space, request.attrs, run, request.recipe)


def apply_saved(data: Any, fits: Any, fill_gaps: bool) -> Any:
    """Denoise a DataArray or a Dataset with the diagnostics of an earlier fit."""
    check_flag("fill_gaps", fill_gaps)
    run = partial(saved.apply_fit, fill_gaps=fill_gaps)
    return dispatch.apply_each(data, fits, run, f"apply(fill_gaps={fill_gaps})")


def _require_possible_rank(record: Record, request: Request) -> None:
    stack, rank = record.stack, request.settings.get("rank", 0)
    most = min(stack.n_cells, stack.n_time - 1)
    if rank > most:
        raise ValueError(
            f"rank={rank} is impossible: {stack.name} has {stack.n_cells} cells and "
            f"{stack.n_time} steps, which allow at most {most}. Lower rank, or leave it out."
        )


def _denoise_all(
    records: list[Record], alone: bool, request: Request
) -> list[tuple[xr.DataArray, xr.Dataset]]:
    solvers = []
    if (n_time := records[0].stack.n_time) < request.recipe.min_steps:
        raise ValueError(
            f"The record is too short: {request.dim!r} has {n_time} steps, and "
            f"{request.recipe.too_short(n_time)}. A saved fit denoises any number of steps, with "
            ".denoise.apply."
        )
    _require_possible_rank(max(records, key=lambda record: record.stack.n_cells), request)
    for record in records:
        weights = cell_weights(request.weights, record)
        for label in np.ndindex(record.stack.label_shape):
            panel = Panel(record.stack, label)
            problem = Problem(panel, request.recipe, weights, request.standardize)
            solvers.append(fit.fit(problem, record.backwards, request.progress.track))
    with fit.blas_for([record.stack for record in records], request.recipe.n_scores):
        outcomes = passes.run(solvers, request.progress)
    if alone and isinstance(outcomes[0], TooLittleDataError):
        raise ValueError(f"Cannot denoise {records[0].stack.name}. {outcomes[0]}")

    results = []
    for record in records:
        own = [outcomes.pop(0) for _ in np.ndindex(record.stack.label_shape)]
        advise(record, own, request.recipe.traits)
        results.append(
            _finish(record, [one if isinstance(one, fit.Fit) else None for one in own], request)
        )
    return results


def _finish(
    record: Record, fits: list[fit.Fit | None], request: Request
) -> tuple[xr.DataArray, xr.Dataset]:
    """Apply the fits by way of their diagnostics, just as a saved fit is applied."""
    dataset = diagnostics.build(record, fits, request.attrs)
    fitted = [one for one in fits if one]
    if any(ranges.piles_up_at_zero(one, record.stack.n_time) for one in fitted):
        dataset.attrs[ranges.PILED_AT_ZERO] = 1
    operator = saved.to_operator(record, dataset)
    noise_filters, axis = diagnostics.noise_filters(record, fits), len(record.labels)
    gaps = any(one is None or one.has_missing for one in fits)
    run = partial(applying.apply, record.stack, gaps=gaps, fill_gaps=request.fill_gaps)
    known = fits[0].series if fits[0] else None
    if record.stack.lazy and known is None:
        # Two graphs, so that computing the result does not pay for the noise factors.
        values, factors = run(operator)
        noise = replace(operator, filters=noise_filters, taps=None)
        series = (factors[..., :-1], run(noise)[1][..., :-1])
    else:
        both = replace(operator, filters=np.concatenate([operator.filters, noise_filters], axis))
        values, joined = run(both, series=known)
        n_modes = operator.basis.shape[axis]
        series = (joined[..., :n_modes], joined[..., n_modes:-1])
    if fitted:
        extremes = reduce(Extremes.merge, (one.extremes for one in fitted))
        ranges.check_input(record, extremes)
        ranges.check_result(record, extremes, dataset, values)
    return like_input(record, values), diagnostics.with_series(record, dataset, series)
