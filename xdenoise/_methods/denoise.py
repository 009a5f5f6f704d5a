"""The public functions that tell signal from noise."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from xdenoise import _pipeline
from xdenoise._errors import check_integer
from xdenoise._labels.inputs.durations import NoiseMemory, memory_in_steps
from xdenoise._models.denoise.estimators import canonical, wouters_diks
from xdenoise._models.denoise.estimators import pca as truncation
from xdenoise._models.denoise.estimators.canonical import Canonical
from xdenoise._models.denoise.estimators.wouters_diks import WoutersDiks
from xdenoise._models.denoise.labelled import covariance
from xdenoise._models.denoise.model import Denoiser
from xdenoise._models.denoise.smoother import wiener
from xdenoise._models.tiled.model import Tiled
from xdenoise._result import Data, Result


def optimal(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    rank: int | None = None,
    lags: int = 2,
    estimator: Literal["canonical", "wouters-diks"] | Canonical | WoutersDiks = "canonical",
    noise_memory: NoiseMemory = 0,
    tile: int | Mapping[str, int] | None = None,
    weights: xr.DataArray | None = None,
    standardize: bool = False,
    fill_gaps: bool = False,
    progress: bool | None = None,
) -> Result[Data]:
    """Keep the few patterns that persist in time, and remove the rest as noise.

    Each step becomes ``ȳ + P (y − ȳ)``, where `P` is the projection of least squared error onto
    those patterns. It projects along the noise and not at right angles, so it also removes noise
    that the cells share and that overlaps the patterns (Wouters and Diks, Theorem 1).

    Parameters
    ----------
    data
        A DataArray, in memory or on dask. In a Dataset, each variable over `dim` and `space` is
        fitted alone, and the others pass through.
    dim
        The time dimension. Lags count positions along it, so the spacing may be uneven.
    space
        The dimension or dimensions of the stations or grid cells; by default all but `dim`. Any
        further dimension gets a fit for each of its labels.
    rank
        The number of signal patterns; by default, tests on the data choose it.
    lags
        How many lags the estimator searches for signal, starting just beyond `noise_memory`.
    estimator
        ``"canonical"``, which is the more accurate, or ``"wouters-diks"``, as published. Pass a
        `Canonical` or a `WoutersDiks` to change their settings.
    noise_memory
        The longest lag at which the noise is autocorrelated: a number of steps, or a duration such
        as ``"5D"`` or ``"2 years"`` on a regular time axis. Patterns that cannot be predicted
        further ahead than that count as noise. With 0, only white noise is removed.
    tile
        Fit overlapping neighbourhoods of this many cells along each space dimension, and blend
        them. That keeps regional signal, such as a drought, which is too small to become a pattern
        of the whole map. Try 10 to 20 on a map, and 20 to 50 along a profile. In a mapping, such
        as ``{"lat": 10, "lon": 20}``, a dimension that is left out stays whole. Stations with
        latitudes and longitudes are fitted with their nearest neighbours.
    weights
        Each cell's weight in the squared error, such as its area. A cell of weight 0 does not
        steer the fit, but is still denoised.
    standardize
        Give every cell unit variance for the fit. The result is in the input's units either way.
    fill_gaps
        Put the estimated signal in the gaps, instead of NaN. A step or a cell with no data at all
        stays missing. To estimate the missing measurements themselves, use `fill`.
    progress
        Force progress bars on or off. By default they appear for long work, in a terminal or a
        notebook.

    Returns
    -------
    Result
        ``denoised`` has the coordinates and attributes of `data`, and is lazy if `data` is.
        ``diagnostics`` is a Dataset that describes the fit, and that `apply` takes. If `data` is a
        Dataset, the diagnostics are a DataTree with a node for each variable.

    Warns
    -----
    DenoiseWarning
        If the rank is 0, if little is removed, if what was removed holds signal, if the noise seems
        to need a `noise_memory`, or if the input is doubtful, as with an undeclared fill value.

    Examples
    --------
    >>> import xdenoise
    >>> panel = xdenoise.simulate(rng=0)
    >>> denoised, diagnostics = panel.observed.denoise.optimal(dim="time", space="station")
    >>> int(diagnostics.signal_rank)
    4
    >>> bool(((denoised - panel.signal) ** 2).sum() < 0.05 * (panel.noise**2).sum())
    True
    """
    settings = _settings("optimal", rank, lags=lags)
    rank, lags = settings.get("rank"), settings["lags"]
    settings["noise_memory"] = memory = memory_in_steps(noise_memory, data, dim)
    if isinstance(estimator, str):
        named: dict[str, Any] = {"canonical": Canonical(), "wouters-diks": WoutersDiks()}
        estimator = named.get(estimator, estimator)
    if isinstance(estimator, Canonical):
        settings["estimator"], recipe = "canonical", canonical.recipe(rank, lags, estimator, memory)
    elif isinstance(estimator, WoutersDiks):
        settings["estimator"], recipe = (
            "wouters-diks",
            wouters_diks.recipe(rank, lags, estimator, memory),
        )
    else:
        raise ValueError(
            "estimator must be 'canonical', 'wouters-diks', Canonical(...) or WoutersDiks(...), "
            f"got {estimator!r}."
        )
    for name, value in dataclasses.asdict(estimator).items():
        if value is not None:
            settings[name] = json.dumps(value) if isinstance(value, tuple) else value
    model = Denoiser(recipe, settings, weights, standardize, fill_gaps)
    return _pipeline.fit(data, dim, space, model if tile is None else Tiled(model, tile), progress)


def orthogonal(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    rank: int | None = None,
    lags: int = 2,
    weights: xr.DataArray | None = None,
    standardize: bool = False,
    fill_gaps: bool = False,
    progress: bool | None = None,
) -> Result[Data]:
    """Project at right angles onto the patterns with memory: the baseline of Lam and Yao.

    ``P = VV'``, where `V` holds the leading eigenvectors of ``K = Σ_k Σ(k) Σ(k)'``. The noise that
    overlaps those patterns stays. Without a `rank`, the bootstrap of `WoutersDiks` chooses it.
    The arguments and the result are those of `optimal`.

    Examples
    --------
    >>> import xdenoise
    >>> da = xdenoise.simulate(rng=0).observed
    >>> da.denoise.orthogonal(rank=4).diagnostics.basis.sizes
    Frozen({'mode': 4, 'station': 50})
    """
    settings = _settings("orthogonal", rank, lags=lags)
    recipe = wouters_diks.recipe(
        settings.get("rank"), settings["lags"], WoutersDiks(), oblique=False
    )
    model = Denoiser(recipe, settings, weights, standardize, fill_gaps)
    return _pipeline.fit(data, dim, space, model, progress)


def pca(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    rank: int | None = None,
    weights: xr.DataArray | None = None,
    standardize: bool = False,
    fill_gaps: bool = False,
    progress: bool | None = None,
) -> Result[Data]:
    """Keep the patterns of largest variance, with memory or without: EOF truncation.

    ``P = VV'``, where `V` holds the leading eigenvectors of ``Σ(0)``. Without a `rank`, the
    threshold of Gavish and Donoho chooses it. The arguments and the result are those of `optimal`.

    Examples
    --------
    It cannot tell the 8 shared noise modes from the 4 of the signal:

    >>> import xdenoise
    >>> da = xdenoise.simulate(unstructured_fraction=0.001, rng=0).observed
    >>> int(da.denoise.pca().diagnostics.signal_rank)
    12
    """
    settings = _settings("pca", rank)
    model = Denoiser(
        truncation.recipe(settings.get("rank")), settings, weights, standardize, fill_gaps
    )
    return _pipeline.fit(data, dim, space, model, progress)


def smooth(
    data: Data,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    lags: int = 2,
    noise_memory: NoiseMemory = 0,
    tile: int | Mapping[str, int] | None = None,
    weights: xr.DataArray | None = None,
    standardize: bool = False,
    fill_gaps: bool = False,
    progress: bool | None = None,
) -> Result[Data]:
    """Separate the patterns by their memory, then filter each in time with its own Wiener filter.

    Use it on long records of few stations, where every pattern has some memory and a projection
    removes little. Each step also draws on the steps before and after it, so unlike `optimal`, it
    does not suit a forecast. The arguments and the result are those of `optimal`.

    Examples
    --------
    >>> import xdenoise
    >>> panel = xdenoise.simulate(noise_fraction=0.5, unstructured_fraction=0.5, rng=0)
    >>> denoised, diagnostics = panel.observed.denoise.smooth()
    >>> bool(((denoised - panel.signal) ** 2).sum() < 0.5 * (panel.noise**2).sum())
    True
    """
    settings = _settings("smooth", None, lags=lags)
    settings["noise_memory"] = memory = memory_in_steps(noise_memory, data, dim)
    model = Denoiser(
        wiener.recipe(settings["lags"], memory), settings, weights, standardize, fill_gaps
    )
    return _pipeline.fit(data, dim, space, model if tile is None else Tiled(model, tile), progress)


def lagged_covariance(
    data: xr.DataArray,
    dim: str = "time",
    space: str | Sequence[str] | None = None,
    *,
    lags: int = 2,
) -> xr.DataArray:
    """Return the covariance of every two cells at lags 0 to `lags`.

    ``Σ(k) = 1/(T−k) · Σ_t (y_{t+k} − ȳ)(y_t − ȳ)'``, with the mean of the whole record. With gaps,
    an entry averages the pairs of steps that both of its cells have.

    Returns
    -------
    xarray.DataArray
        Over ``lag``, the space dimensions for the later step, and their copies for the earlier
        step, whose names end in ``_2``. It is lazy if `data` is.

    Examples
    --------
    >>> import xdenoise
    >>> xdenoise.simulate(rng=0).observed.denoise.lagged_covariance(lags=1).sizes
    Frozen({'lag': 2, 'station': 50, 'station_2': 50})
    """
    lags = check_integer("lags", lags, 0)
    return covariance.lagged_covariance(data, dim, space, lags)


def _settings(method: str, rank: int | None, **counts: int) -> dict[str, Any]:
    """Check the rank and the `counts`, and return them as the diagnostics record them."""
    settings: dict[str, Any] = {"method": method}
    if rank is not None:
        settings["rank"] = check_integer("rank", rank, 0)
    return settings | {name: check_integer(name, count, 1) for name, count in counts.items()}
