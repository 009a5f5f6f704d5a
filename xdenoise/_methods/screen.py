"""The public function `screen`."""

from collections.abc import Sequence

from xdenoise import _pipeline
from xdenoise._errors import check_threshold
from xdenoise._labels.bounds import Bounds, check_bounds
from xdenoise._models.screen.model import Screen
from xdenoise._result import Data, Result


def screen(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    threshold: float = 6.0,
    bounds: Bounds = None,
    progress: bool | None = None,
) -> Result[Data]:
    """Find the bad values of a sensor network, flag them, and make them gaps.

    It finds values out of bounds, a logger's codes such as -9999, stuck runs, spikes, and episodes
    in which one station leaves the rest: dropouts, wrong units, bursts of noise. A code is flagged
    as out of bounds. Values that the input's CF flags mark bad go too. All others come back bit for
    bit. What is usual at each station is learnt from the record, so dry spells, nights and floods
    stay, and so does a modest lasting shift, which is for `homogenize`.

    Parameters
    ----------
    data
        A DataArray, in memory or on dask; one station's series will do. In a Dataset, each variable
        over `dim` and `space` is screened alone, with the flags that its ``ancillary_variables``
        names.
    dim
        The time dimension.
    space
        The dimension or dimensions of the stations; by default all but `dim`. Any further
        dimension gets a model for each of its labels.
    threshold
        How many standard deviations a bad value lies from what is expected. A higher one flags
        less, and lets a value be held for longer.
    bounds
        The lowest and the highest possible value, either of which may be None. By default the
        declared valid range.
    progress
        Force progress bars on or off. By default they appear for long work, in a terminal or a
        notebook.

    Returns
    -------
    Result
        ``denoised``, which is `data` with NaN for the bad values and is lazy if `data` is, and
        ``diagnostics``. These hold the model, which `apply` takes; ``flag``, a CF flag for each
        value; and ``departure``, a bad value less the expected one. `Result.events` lists the
        faults, and `Result.to_dataset` puts the flags beside the values.

    Warns
    -----
    DenoiseWarning
        If a station has too few values to be judged, or if the input's flags cannot be read.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> da[100:130, 7] = da[100, 7]
    >>> da[200, 3] = -9999
    >>> da.denoise.screen().events()[["station", "start", "end", "kind"]]
       station  start  end           kind
    0        3    200  200  out_of_bounds
    1        7    100  129          stuck
    """
    model = Screen(check_threshold(threshold), check_bounds(bounds))
    return _pipeline.fit(data, dim, space, model, progress)
