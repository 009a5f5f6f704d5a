"""The public function `homogenize`."""

from collections.abc import Sequence

import xarray as xr

from xdenoise import _pipeline
from xdenoise._errors import check_flag
from xdenoise._models.homogenize.model import Homogenize
from xdenoise._result import Data, Result


def homogenize(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    breaks: xr.DataArray | None = None,
    own_trends: bool = False,
    progress: bool | None = None,
) -> Result[Data]:
    """Remove each station's own jumps and drift, which are found against its neighbours.

    The record is adjusted to each station's latest state. What the stations share stays: the
    network's trend, and a change that neighbours feel at the same time. A jump may differ by
    season. Amounts such as rain and wind get a factor instead of an offset. A station in which
    nothing is found comes back bit for bit, and gaps and spikes stay.

    Parameters
    ----------
    data
        A DataArray, in memory or on dask. In a Dataset, each variable over `dim` and `space` is
        fitted alone, and the others pass through.
    dim
        The time dimension. Seasons are known only if it has dates.
    space
        The dimension or dimensions of the stations; by default all but `dim`. Any further
        dimension gets a fit for each of its labels.
    breaks
        Known changes, from the stations' logs: a boolean DataArray over `dim` and `space` that is
        true at the first step after each. Their sizes are fitted, and others are still sought.
    own_trends
        Each station truly has a trend of its own, as in GNSS positions, so remove only jumps.
    progress
        Force progress bars on or off. By default they appear for long work, in a terminal or a
        notebook.

    Returns
    -------
    Result
        ``denoised``, which is the adjusted `data` and is lazy if that is, and ``diagnostics``.
        These hold ``adjustment``, which was added to each value, and the faults, which `apply`
        removes from any steps by their dates. ``events()`` lists each jump and drift with its
        ``size``, which is the later state less the earlier, and its ``standard_error``.

    Warns
    -----
    DenoiseWarning
        If stations are too few or unrelated, and so come back unchanged.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xdenoise
    >>> rng = np.random.default_rng(0)
    >>> weather = rng.normal(size=(600, 1)) + 0.3 * rng.normal(size=(600, 8))
    >>> da = xr.DataArray(weather, dims=("time", "station"))
    >>> da[400:, 2] += 1.5
    >>> result = da.denoise.homogenize()
    >>> result.events()[["station", "start", "kind", "size"]].round(1)
       station  start  kind  size
    0        2    400  jump   1.5
    >>> bool((result.denoised[:, 3:] == da[:, 3:]).all())
    True
    """
    check_flag("own_trends", own_trends)
    if breaks is not None and not (isinstance(breaks, xr.DataArray) and breaks.dtype == bool):
        found = (
            f"dtype {breaks.dtype}" if isinstance(breaks, xr.DataArray) else type(breaks).__name__
        )
        raise TypeError(
            f"breaks must be a boolean DataArray over time and space, got {found}. Start from "
            "xr.zeros_like(da, dtype=bool), and set the first step after each change to True."
        )
    return _pipeline.fit(data, dim, space, Homogenize(breaks, bool(own_trends)), progress)
