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


def traits_of(attrs: Mapping[Any, Any]) -> Traits:
    """Return the traits of the estimator that wrote diagnostics with these attributes."""
    name = attrs.get("estimator", attrs.get("method"))
    if name not in TRAITS:
        raise ValueError(
            f"These diagnostics come from {name!r}, which is no denoiser in this release. Pass "
            "those of optimal, orthogonal, pca or smooth, with their attributes."
        )
    return TRAITS[name]
