"""Warnings about a fit: what looks wrong, where, and what to try."""

from collections.abc import Iterator

from xdenoise._labels.results.ranges import holds_fill_value
from xdenoise._models.denoise.fit import Fit
from xdenoise._models.denoise.labelled import losses
from xdenoise._models.denoise.types import Traits
from xdenoise._runtime.extremes import Extremes

_MOST = 0.75
"""A projection that keeps this share of the dimensions keeps about as much of any white noise."""
_ROUNDING = 1e-9
"""A share of the variance that is rounding error: the data had no further dimension to remove."""
_SPIKES_MATTER = 0.5
"""Spikes with this share of the other noise's energy are most of the error that a fit leaves."""


def about_values(extremes: Extremes) -> Iterator[str]:
    """Yield what looks wrong with the values that were given."""
    if extremes.fill_value is not None:
        yield holds_fill_value(extremes.fill_value)
    elif extremes.spike_energy > _SPIKES_MATTER * extremes.noise_energy:
        yield (
            "has isolated spikes that are a large part of its noise, and this method leaves much "
            "of a spike in place. If they are errors, call .denoise.despike() first."
        )


def findings(fit: Fit, traits: Traits) -> Iterator[str]:
    """Yield whatever looks wrong with the fit of one label."""
    yield from about_values(fit.extremes)
    if not fit.gaps_converged:
        yield (
            "has gaps whose fills did not converge, so the fit and the filled values may be "
            "biased. The stations with the longest gaps overlap too little with the others: drop "
            "those with the lowest valid_fraction, or select a period in which most have data."
        )
    if fit.isolated_steps and traits.uses_lags:
        yield (
            "has no two steps with data in a row, so the fit cannot see memory at lag 1. Call "
            ".dropna(dim, how='all') first: uneven spacing does no harm."
        )
    yield from fit.estimate.findings
    if fit.basis.size:  # a fit of rank 0 says below that it keeps nothing
        yield from losses.findings(fit.losses, traits.lost_signal_remedy, traits.takes_tile)
    if fit.estimate.suggested_memory:
        yield _short_memory(fit, traits)
        return
    rank = len(fit.basis)
    if not fit.n_cells:
        yield "is constant in time, so it has rank 0 and comes back as its mean."
    elif not rank:
        yield (
            "has rank 0: the fit keeps nothing but the mean over time, and takes all the rest for "
            "white noise. If you expect a signal, give a longer record or set rank."
        )
    elif not traits.filters_in_time and _removes_little(fit):
        yield (
            f"has rank {rank} with {fit.n_cells} cells, so little is removed: "
            f"{max(1 - fit.signal_fraction, 0):.1%} of the variance. Try smooth(), which also uses "
            "the neighbouring steps, or a lower rank."
        )
    if fit.estimate.checks.holds_signal and not fit.losses.lost:
        remedy = traits.lost_signal_remedy
        yield (
            "has lost signal: the removed part is autocorrelated, which noise should not be (see "
            f"removed_autocorrelation in the diagnostics). {remedy}. If the data were smoothed or "
            "interpolated before, denoise the raw data instead."
        )


def _short_memory(fit: Fit, traits: Traits) -> str:
    """Name the memory to try. The usual remedies help only if those patterns are signal."""
    finding = (
        "keeps many patterns whose autocorrelation dies out within a few steps. If they are noise "
        f"to you, try noise_memory={fit.estimate.suggested_memory}."
    )
    otherwise = f"{finding} If they are signal, as daily weather is,"
    if fit.estimate.checks.holds_signal:
        return f"{otherwise} the fit has lost signal. {traits.lost_signal_remedy}."
    if not traits.filters_in_time and _nearly_full_rank(fit):
        return f"{otherwise} little is removed. Try smooth()."
    return finding


def _nearly_full_rank(fit: Fit) -> bool:
    return len(fit.basis) >= _MOST * fit.n_cells and fit.signal_fraction > _MOST


def _removes_little(fit: Fit) -> bool:
    return _nearly_full_rank(fit) or fit.signal_fraction > 1 - _ROUNDING
