"""The public functions `fill` and `despike`."""

import math
import numbers
from collections.abc import Sequence

from xdenoise import _pipeline
from xdenoise._errors import check_flag
from xdenoise._models.repair.model import Despike, Fill
from xdenoise._models.repair.process.spikes import THRESHOLD
from xdenoise._result import Data, Result


def fill(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    progress: bool | None = None,
) -> Result[Data]:
    """Estimate every gap from the other cells and the steps around it, with a standard error.

    Observed values come back bit for bit. Empty steps and both ends are filled too, but a cell
    with no data at all stays NaN. Estimates keep to a declared valid range, and are never negative
    in a record that has no negative value.

    Parameters
    ----------
    data
        A DataArray, in memory or on dask. In a Dataset, each variable over `dim` and `space` is
        fitted alone, and the others pass through.
    dim
        The time dimension. Steps count by position, so a step that is absent from the axis is no
        gap: put it there first, with ``.resample(...).asfreq()``.
    space
        The dimension or dimensions of the stations or grid cells; by default all but `dim`. Any
        further dimension gets a model for each of its labels.
    progress
        Force progress bars on or off. By default they appear for long work, in a terminal or a
        notebook.

    Returns
    -------
    Result
        ``denoised``, which is `data` with its gaps filled and is lazy if `data` is, and
        ``diagnostics``. These hold the model, which `apply` takes, and ``standard_error``: in the
        data's units, 0 where the input's value stands, and NaN where a gap remains.

    Warns
    -----
    DenoiseWarning
        If a value looks like a fill value, or if a label or variable has too little data and
        comes back unchanged.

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
    return _pipeline.fit(data, dim, space, Fill(), progress)


def despike(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    threshold: float = THRESHOLD,
    fill_gaps: bool = False,
    progress: bool | None = None,
) -> Result[Data]:
    """Replace the values that the other cells and the steps around them contradict.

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
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real):
        raise TypeError(f"threshold must be a number of standard deviations, got {threshold!r}.")
    if not 0 < threshold < math.inf:
        raise ValueError(f"threshold must be positive and finite, got {threshold}.")
    return _pipeline.fit(data, dim, space, Despike(float(threshold), fill_gaps), progress)
