"""Which estimator made a fit. Saved diagnostics hold only its name."""

from collections.abc import Mapping
from typing import Any

from xdenoise._models.denoise.estimators import canonical, pca, wouters_diks
from xdenoise._models.denoise.smoother import wiener
from xdenoise._models.denoise.types import Traits

TRAITS = {
    "canonical": canonical.TRAITS,
    "wouters-diks": wouters_diks.TRAITS,
    "orthogonal": wouters_diks.ORTHOGONAL_TRAITS,
    "pca": pca.TRAITS,
    "smooth": wiener.TRAITS,
}


def has_modes(attrs: Mapping[Any, Any]) -> bool:
    """Return whether an estimator wrote such diagnostics, with one set of modes for all cells."""
    return _name(attrs) in TRAITS and "tile" not in attrs


def traits_of(attrs: Mapping[Any, Any]) -> Traits:
    """Return the traits of the estimator that wrote diagnostics with these attributes."""
    if _name(attrs) not in TRAITS:
        raise ValueError(
            f"These diagnostics come from {_name(attrs)!r}, which is no denoiser in this release. "
            "Pass them with their attributes, or upgrade xdenoise."
        )
    return TRAITS[_name(attrs)]


def _name(attrs: Mapping[Any, Any]) -> Any:
    return attrs.get("estimator", attrs.get("method"))
