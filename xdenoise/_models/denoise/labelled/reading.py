"""Read the diagnostics of a denoiser, for its pictures and for forecasts."""

from typing import Any

import xarray as xr

from xdenoise._errors import check_integer
from xdenoise._labels.saved import SavedFit, describe_method, unwrap
from xdenoise._models.denoise.apply.filtering import Kind
from xdenoise._models.denoise.estimators.traits import has_modes
from xdenoise._models.denoise.labelled.saved import REFERENCE


def with_modes(diagnostics: Any) -> SavedFit:
    """Return the diagnostics of one variable, or raise if they hold no modes of the whole map."""
    saved = unwrap(diagnostics)
    if not has_modes(saved.attrs):
        raise ValueError(
            f"These diagnostics come from {describe_method(saved.attrs)}, which has no signal "
            "modes to forecast or draw. Pass those of a denoiser, or call result.plot()."
        )
    return SavedFit(saved, REFERENCE)


def noise_memory(fit: SavedFit) -> int:
    """Return the steps after which the fit takes the noise to be forgotten."""
    return int(fit.attrs.get("noise_memory", 0))


def mode_kinds(fit: SavedFit) -> list[Kind]:
    """Return those of the modes of one fit. Only newer fits of a filter in time save them."""
    rank = int(fit["signal_rank"])
    return list(map(Kind, fit["mode_kind"].values[:rank] if "mode_kind" in fit else [0] * rank))


def one_fit(diagnostics: Any) -> SavedFit:
    """Return the diagnostics of one variable and one label, or say how to select them."""
    fit = with_modes(diagnostics)
    labels = fit["signal_rank"].sizes
    if several := [dim for dim, size in labels.items() if size > 1]:
        raise ValueError(
            f"These diagnostics hold a fit for each label of {several}, and a panel shows one. "
            f"Pass diagnostics.isel({', '.join(f'{dim}=0' for dim in several)}), or use .sel."
        )
    return fit.isel(dict.fromkeys(labels, 0))


def one_mode(diagnostics: Any, name: str, mode: int) -> xr.DataArray:
    """Return one mode of the variable `name` of one fit."""
    fit = one_fit(diagnostics)
    check_integer("mode", mode, 1)
    if mode > (rank := int(fit["signal_rank"])):
        remedy = f"Choose a mode from 1 to {rank}." if rank else "It has no mode to draw."
        raise ValueError(f"There is no mode {mode}: the fit has rank {rank}. {remedy}")
    return fit[name].sel({fit.own_name("mode"): mode})
