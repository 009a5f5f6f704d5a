"""Clean the records of station networks and grids: find faults, remove noise, and fill gaps.

Importing this package adds ``.denoise`` to every xarray DataArray and Dataset.
"""

from xdenoise._cli.startup import answer_early as _answer_early

_answer_early()  # `xdenoise --help` cannot wait for the imports below

from xdenoise import _accessor, plot
from xdenoise._errors import DenoiseWarning
from xdenoise._forecasting.forecast import fit_var, forecast
from xdenoise._forecasting.validation import cross_validate
from xdenoise._methods.denoise import lagged_covariance, optimal, orthogonal, pca, smooth
from xdenoise._methods.homogenize import homogenize
from xdenoise._methods.repair import despike, fill
from xdenoise._methods.saved import apply, sample
from xdenoise._methods.screen import screen
from xdenoise._models.denoise.estimators.canonical import Canonical
from xdenoise._models.denoise.estimators.wouters_diks import WoutersDiks
from xdenoise._result import Result
from xdenoise._simulate import simulate
from xdenoise._version import __version__

_accessor.add_methods(globals())

__all__ = [
    "Canonical",
    "DenoiseWarning",
    "Result",
    "WoutersDiks",
    "__version__",
    "apply",
    "cross_validate",
    "despike",
    "fill",
    "fit_var",
    "forecast",
    "homogenize",
    "lagged_covariance",
    "optimal",
    "orthogonal",
    "pca",
    "plot",
    "sample",
    "screen",
    "simulate",
    "smooth",
]
