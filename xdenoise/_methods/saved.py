"""The public functions that take the diagnostics of an earlier fit."""

from typing import Any, Literal, overload

import numpy as np
import xarray as xr

from xdenoise import _pipeline
from xdenoise._errors import check_flag, check_integer
from xdenoise._result import Data, Result


@overload
def apply(
    data: Data,
    diagnostics: xr.Dataset | xr.DataTree,
    *,
    fill_gaps: bool = ...,
    join: Literal["exact", "left"] = ...,
    full_output: Literal[False] = ...,
) -> Data: ...
@overload
def apply(
    data: Data,
    diagnostics: xr.Dataset | xr.DataTree,
    *,
    fill_gaps: bool = ...,
    join: Literal["exact", "left"] = ...,
    full_output: Literal[True],
) -> Result[Data]: ...
def apply(
    data: Data,
    diagnostics: xr.Dataset | xr.DataTree,
    *,
    fill_gaps: bool = False,
    join: Literal["exact", "left"] = "exact",
    full_output: bool = False,
) -> Any:
    """Clean new data with an earlier fit.

    Parameters
    ----------
    data
        Any number of steps, down to one, with or without gaps, in the fit's units. Cells are
        matched by label, so their order is free.
    diagnostics
        Those of any method, fresh or reopened from NetCDF or Zarr. The new data get what that
        method does: those of `fill` fill the gaps, whatever `fill_gaps` says.
    fill_gaps
        Put estimates in the gaps, instead of NaN, if the method has that argument.
    join
        With ``"exact"``, the data must have just the fit's cells. ``"left"`` serves a network that
        gains and retires stations: a cell that the fit lacks comes back unchanged, with a warning,
        and one that the data lack counts as a gap. The result has the data's cells.
    full_output
        Return a `Result`. Its diagnostics hold the factors, standard errors or flags of the new
        steps. All else in them still describes the record that was fitted.

    Returns
    -------
    xarray.DataArray, xarray.Dataset or Result
        The cleaned data, lazy if `data` is. A cell that had no data in the fit keeps its new values
        as they are.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> fit = da.isel(time=slice(300)).denoise.optimal().diagnostics
    >>> new = da.isel(time=slice(300, None))
    >>> new.denoise.apply(fit).shape
    (100, 50)
    >>> new.drop_sel(station=7).denoise.apply(fit, join="left").shape
    (100, 49)
    >>> new.denoise.apply(fit, full_output=True).diagnostics.factors.shape
    (100, 4)
    """
    check_flag("fill_gaps", fill_gaps)
    check_flag("full_output", full_output)
    if join not in ("exact", "left"):
        raise ValueError(f"join must be 'exact' or 'left', got {join!r}.")
    return _pipeline.apply(data, diagnostics, fill_gaps, join, full_output)


def sample(
    data: Data,
    diagnostics: xr.Dataset | xr.DataTree,
    *,
    size: int = 50,
    rng: int | np.random.Generator = 0,
) -> Data:
    """Draw results that the data allow, to put an interval on any trend, total or mean.

    Compute your statistic for each draw. Its spread over the draws is its uncertainty, with the
    errors correlated in space and time.

    Parameters
    ----------
    data
        The record as it was observed, not the cleaned one.
    diagnostics
        With those of `optimal` or `smooth`, a draw is a signal that could have given this record.
        With those of `fill` or `despike`, it is the record with plausible values in its gaps.
    size
        The number of draws. Draw `k` is the same for any `size`.
    rng
        A seed, or a generator to take one from. The draws do not depend on the chunks.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        `data` with a new first dimension, ``draw``. It is lazy if `data` is.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> draws = da.denoise.sample(da.denoise.optimal().diagnostics, size=20)
    >>> draws.mean("station").quantile([0.05, 0.95], "draw").sizes
    Frozen({'quantile': 2, 'time': 400})
    """
    size = check_integer("size", size, 1)
    if isinstance(rng, np.random.Generator):
        rng = int(rng.integers(2**63))
    return _pipeline.sample(data, diagnostics, size, check_integer("rng", rng, 0))
