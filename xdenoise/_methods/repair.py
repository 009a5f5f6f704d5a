"""The public functions `fill` and `despike`."""

from collections.abc import Sequence

import xarray as xr

from xdenoise import _pipeline
from xdenoise._errors import check_flag, check_integer, check_threshold
from xdenoise._labels.bounds import Bounds, check_bounds
from xdenoise._labels.inputs.durations import Duration, in_days
from xdenoise._models.repair.labelled.covariates import by_name
from xdenoise._models.repair.model import Despike, Fill
from xdenoise._models.repair.process.spikes import THRESHOLD
from xdenoise._result import Data, Result


def fill(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    max_gap: int | Duration | None = None,
    bounds: Bounds = None,
    covariates: xr.DataArray | xr.Dataset | None = None,
    progress: bool | None = None,
) -> Result[Data]:
    """Estimate every gap from the other cells and the steps around it, with a standard error.

    Observed values come back bit for bit. Empty steps and both ends are filled too, but a cell
    with no data at all stays NaN. An estimate is an expected value, so totals are unbiased. It
    keeps to `bounds` and to a level at which the record piles up, and is positive if all values
    are. Values that a CF flag in the Dataset marks as bad are estimated too.

    Parameters
    ----------
    data
        A DataArray, in memory or on dask. In a Dataset, each variable over `dim` and `space` is
        fitted alone, and the others pass through.
    dim
        The time dimension. Its stamps give the spacing of the steps and the periods of the cycles.
        A step that is absent from the axis is not filled: add it with ``.resample(...).asfreq()``.
    space
        The dimension or dimensions of the stations or grid cells; by default all but `dim`. Any
        further dimension gets a model for each of its labels.
    max_gap
        A gap that is longer stays NaN as a whole: a number of steps, or a duration such as "6h".
    bounds
        ``(low, high)`` for the estimates, with None for an open side; by default the declared valid
        range. A value outside the bounds that you give is estimated, as a gap is.
    covariates
        A DataArray or Dataset over time, or over time and space, such as a reference station or a
        reanalysis. It is used if it helps on the hidden values, and is not changed. `apply` looks
        for it by name, among the Dataset's variables and the array's coordinates.
    progress
        Force progress bars on or off. By default they appear for long work, in a terminal or a
        notebook.

    Returns
    -------
    Result
        ``denoised``, which is `data` with its gaps filled and is lazy if `data` is, and
        ``diagnostics``. These hold the model, which `apply` takes, and ``standard_error``: in the
        data's units, 0 where the input's value stands, and NaN where a gap remains. ``flag`` says
        which values are estimates, and the ``validation_`` variables how hidden values fared.

    Warns
    -----
    DenoiseWarning
        If a value looks like a fill value, a cell has stretches far from the model, a regular axis
        lacks steps, or the solver does not converge. Also if a label or variable has too little
        data, and comes back unchanged.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> outage = (da.station == 7) & (da.time >= 100) & (da.time < 130)
    >>> filled, diagnostics = da.where(~outage).denoise.fill()
    >>> int(filled.isnull().sum()), int((diagnostics.standard_error > 0).sum())
    (0, 30)
    >>> bool((abs(filled - da) <= 4 * diagnostics.standard_error).all())
    True
    """
    arrays = by_name(covariates, dim)
    variables = data if isinstance(data, xr.Dataset) else xr.Dataset()
    # A reference may have the name of the variable that it helps.
    own = [key for key in arrays if key in variables and _is_same(variables[key], arrays[key])]
    model = Fill(_longest_gap(max_gap), check_bounds(bounds), arrays, own)
    return _pipeline.fit(data, dim, space, model, progress)


def _is_same(one: xr.DataArray, other: xr.DataArray) -> bool:
    return bool(one.variable.equals(other.variable))


def _longest_gap(max_gap: object) -> int | str | None:
    """Return `max_gap` as it is saved: a number of steps, or a duration as text."""
    if max_gap is None:
        return None
    if not isinstance(max_gap, Duration):
        return check_integer("max_gap", max_gap, 0)
    days = in_days("max_gap", max_gap)
    return max_gap if isinstance(max_gap, str) else f"{days * 86400:f}s"


def despike(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    threshold: float = THRESHOLD,
    fill_gaps: bool = False,
    bounds: Bounds = None,
    progress: bool | None = None,
) -> Result[Data]:
    """Replace the values that the other cells and the steps around them contradict.

    So are values outside `bounds`, and those that a CF flag in the Dataset marks as bad.
    All other values come back bit for bit. A spike lasts up to three steps. A jump that lasts
    longer is no spike, nor is an event that many cells share. The other arguments are those of
    `fill`.

    Parameters
    ----------
    threshold
        How many standard deviations a spike lies from what the rest of the record predicts. The
        standard deviation grows where the record is restless.
    fill_gaps
        Fill the gaps too, as `fill` does, instead of leaving them NaN.

    Returns
    -------
    Result
        As for `fill`. The diagnostics also hold ``is_spike``, which marks the replaced values.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> da[200, 7] += 5 * da.std()
    >>> cleaned, diagnostics = da.denoise.despike()
    >>> int(diagnostics.is_spike.sum()), bool(diagnostics.is_spike[200, 7])
    (1, True)
    """
    check_flag("fill_gaps", fill_gaps)
    model = Despike(check_threshold(threshold), fill_gaps, check_bounds(bounds))
    return _pipeline.fit(data, dim, space, model, progress)
