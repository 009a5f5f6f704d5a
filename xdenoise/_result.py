"""What a method returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import pandas as pd
import xarray as xr

from xdenoise import _summary
from xdenoise._drawing import canvas
from xdenoise._drawing.selection import Outcome
from xdenoise._errors import check_flag, check_integer
from xdenoise._labels.names import free_name
from xdenoise._labels.new_data import match
from xdenoise._labels.results.ancillary import with_ancillaries
from xdenoise._labels.saved import by_variable
from xdenoise._math.draws import Draws
from xdenoise._models.registry import model_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
_BAND_DRAWS = 50


class _Pair(NamedTuple, Generic[Data]):
    denoised: Data
    diagnostics: Any


class Result(_Pair[Data]):
    """The named tuple ``(denoised, diagnostics)`` that each method returns.

    In a notebook or a terminal it shows a summary of what was done to each variable. For a denoiser
    that is the rank, the share of the variance that was removed, whether that looks like noise, and
    the share of the trend that was kept. Showing a result computes nothing.

    Attributes
    ----------
    denoised : xarray.DataArray or xarray.Dataset
        The cleaned data, with the input's coordinates and attributes. It is lazy if the input is.
    diagnostics : xarray.Dataset or xarray.DataTree
        The fit, with its checks, flags or errors. For a Dataset, a node for each variable.

    Examples
    --------
    >>> import xdenoise
    >>> result = xdenoise.simulate(rng=0).observed.denoise.optimal()
    >>> result
    <xdenoise.Result> optimal (canonical estimator)
      variable   rank   variance removed   what was removed              trend kept
      observed   4      ...%               looks like noise (p = ...)    no clear trend
    .denoised     DataArray (time: 400, station: 50) float64
    .diagnostics  Dataset of ... variables
    >>> denoised, diagnostics = result
    """

    __module__ = "xdenoise"

    _observed: Data | None = None
    """The input, for the picture of a cell before and after."""

    def __getstate__(self: "Result[Any]") -> None:
        """Leave the input out of a pickle, which it would double."""

    def __repr__(self: "Result[Any]") -> str:
        return _summary.as_text(*self) if _summary.can_summarize(*self) else _Pair.__repr__(self)

    def _repr_html_(self: "Result[Any]") -> str | None:
        return _summary.as_html(*self) if _summary.can_summarize(*self) else None

    def to_dataset(self: "Result[Any]") -> xr.Dataset:
        """Return the values, with their flags and errors beside them, as one CF Dataset.

        Each variable gets ``NAME_flag``, ``NAME_standard_error`` and ``NAME_adjustment``, as far as
        the method has them, and names them in its ``ancillary_variables``. Call the next method on
        this Dataset, and the flags carry through: a value that is not ``good`` was not measured,
        and its flag says why. All is lazy if the input is.
        """
        fits = {name: outcome.fit for name, outcome in _outcomes(self).items()}
        return with_ancillaries(self.denoised, fits)

    def events(self: "Result[Any]") -> pd.DataFrame:
        """List the faults that were found, one in a row.

        Returns
        -------
        pandas.DataFrame
            The labels of the fault's cell, its ``start`` and ``end``, its ``kind``, and its
            ``size`` in the data's units. For a Dataset, ``variable`` comes first.
        """
        tables = {
            name: model_of(outcome.fit.attrs).events(outcome)
            for name, outcome in _outcomes(self).items()
        }
        if isinstance(self.denoised, xr.DataArray):
            return next(iter(tables.values()))
        return pd.concat(tables, names=["variable"]).reset_index("variable").reset_index(drop=True)

    def plot(
        self: "Result[Any]",
        variable: str | None = None,
        *,
        sel: Mapping[str, Any] | None = None,
        modes: int = 3,
        band: bool = False,
    ) -> "Figure":
        """Draw the spectrum, one cell before and after, and the leading patterns and factors.

        Of a lazy result, only that cell and those factors are loaded, in one pass over the data.
        A result that was pickled no longer has its input, and shows the denoised cell alone.
        Each panel is also a function in `xdenoise.plot`. Needs matplotlib.

        That is for a denoiser. The other methods draw one cell with what they found: its estimates
        and their 90% band, its flags, or its departure from its neighbours.

        Parameters
        ----------
        variable
            Which variable of a Dataset; by default the first that was fitted.
        sel
            What to show, by dimension: a cell, a label of a further dimension, and a slice of
            time, as in ``{"lat": 52, "lon": 5, "member": 3, "time": slice("2001", "2003")}``.
            Floating-point coordinates match the nearest value, and a dimension without a
            coordinate takes a position. The defaults are the whole record, the first label that
            has a fit, and a typical cell: that of median signal fraction among those with few gaps.
        modes
            How many patterns and factors to draw, at most.
        band
            Add the 90% band of the denoised cell, from 50 draws of `sample`. Each draw is made for
            the whole record, so this takes longer than the fit did.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import xdenoise
        >>> result = xdenoise.simulate(rng=0).observed.denoise.optimal()
        >>> figure = result.plot(sel={"station": 7, "time": slice(0, 100)}, modes=2)
        >>> figure.get_suptitle()
        'observed: optimal (canonical estimator), ...% of the variance removed'
        >>> plt.close(figure)
        """
        canvas.pyplot()  # fail before any data are read
        check_integer("modes", modes, 0)
        outcome = _choose(self, variable)
        check_flag("band", band)
        outcome = _with_draws(outcome) if band else outcome
        return model_of(outcome.fit.attrs).figure(outcome, sel or {}, modes)


def result_of(observed: Any, cleaned: Any, diagnostics: Any) -> Result[Any]:
    """Return a result that remembers its input."""
    result: Result[Any] = Result(cleaned, diagnostics)
    result._observed = observed
    return result


def _outcomes(result: Result[Any]) -> dict[Any, Outcome]:
    """Return each fitted variable of a result, by its name. A node's name may differ from that."""
    observed, (cleaned, diagnostics) = result._observed, result
    fits = [_summary.read_fit(saved) for saved in by_variable(diagnostics).values()]
    if isinstance(cleaned, xr.DataArray):
        return {cleaned.name: Outcome(observed, cleaned, fits[0])}
    names = {str(name): name for name in cleaned.data_vars}
    named = {names[fit.attrs["variable"]]: fit for fit in fits}
    return {
        name: Outcome(None if observed is None else observed[name], cleaned[name], fit)
        for name, fit in named.items()
    }


def _with_draws(outcome: Outcome) -> Outcome:
    """Add lazy draws, so that only the cell that is shown is ever held for all of them."""
    if outcome.observed is None:
        raise ValueError(
            "band=True needs the input, which a pickled result leaves out. Call "
            "da.denoise.apply(result.diagnostics, full_output=True).plot(band=True)."
        )
    saved, model = outcome.fit.dataset, model_of(outcome.fit.attrs)
    lazy = outcome.observed if outcome.observed.chunks else outcome.observed.chunk()
    matched = match(lazy, saved, model.schema(saved.attrs))
    draws = model.sample(matched.record, matched.saved, Draws(_BAND_DRAWS, (0,)))
    return replace(outcome, draws=matched.result(draws, free_name("draw", lazy.dims)))


def _choose(result: Result[Any], variable: str | None) -> Outcome:
    outcomes = {str(name): outcome for name, outcome in _outcomes(result).items()}
    if variable is None and outcomes:
        return next(iter(outcomes.values()))
    if str(variable) in outcomes:
        return outcomes[str(variable)]
    if isinstance(result.denoised, xr.DataArray):
        raise ValueError(
            f"variable={variable!r} chooses from a Dataset, and this is the result for one "
            "DataArray. Leave variable out; to choose a cell, pass sel."
        )
    raise ValueError(f"{variable!r} was not denoised. Choose a variable from {list(outcomes)}.")
