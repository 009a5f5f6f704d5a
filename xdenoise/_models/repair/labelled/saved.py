"""The diagnostics of `fill` and `despike`, which are also the saved form of their model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from xdenoise._labels import flags
from xdenoise._labels.schema import SPACE, Axis, Field, Schema, Series
from xdenoise._models.repair.blocks.fit import RepairFit
from xdenoise._models.repair.prediction import scaling
from xdenoise._models.repair.prediction.types import Predictor

_Take = Callable[[Predictor], Any]


def _among_all(fit: RepairFit, values: Any, padding: Any = 0.0) -> Any:
    """Put values of the cells that vary among all the cells."""
    varies = fit.repairer.varies
    spread = np.full((*values.shape[:-1], len(varies)), padding)
    spread[..., varies] = values
    return spread


def _level(predictor: Predictor) -> Any:
    return scaling.transform(predictor.units.centre, 1 / predictor.units.power)


def _near(part: str) -> _Take:
    return lambda p: getattr(p.neighbours, part, None)


_OF_A_PREDICTOR: dict[str, tuple[tuple[str, ...], str, _Take, float]] = {
    "level": ((SPACE,), "usual value", _level, np.nan),
    "scale": ((SPACE,), "unit of the anomalies", lambda p: p.units.scale, 0.0),
    "power": ((), "power that the values are raised to", lambda p: p.units.power, 1.0),
    "least_spike": (
        (SPACE,),
        "least height of a spike, over the scale",
        lambda p: p.least_spike,
        0.0,
    ),
    "span": (("end",), "first and last time, in steps", lambda p: p.mean.basis.span, np.nan),
    "frequencies": (("harmonic",), "cycles a step", lambda p: p.mean.basis.frequencies, 0.0),
    "terms": (("term", SPACE), "coefficients of the mean", lambda p: p.mean.terms, 0.0),
    "patterns": (("mode", SPACE), "shared patterns", lambda p: p.process.patterns, 0.0),
    "mode_memory": (
        ("lag", "mode", "earlier_mode"),
        "partial autocorrelation of the scores",
        lambda p: p.process.mode_partials,
        0.0,
    ),
    "residual_std": (
        (SPACE,),
        "standard deviation of what the patterns leave",
        lambda p: p.process.residual_std,
        0.0,
    ),
    "residual_memory": (
        ("lag", SPACE),
        "partial autocorrelation of what the patterns leave",
        lambda p: p.process.cell_partials,
        0.0,
    ),
    "doubt": ((SPACE,), "how little a cell was seen with the others", lambda p: p.doubt, 0.0),
    "unaided_variance": ((SPACE,), "variance without them", lambda p: p.unaided_variance, 0.0),
    "error_factors": (
        ("gap_kind",),
        "calibration of the standard errors",
        lambda p: p.calibration.kind_factors,
        1.0,
    ),
    "spike_factor": ((), "factor on the threshold", lambda p: p.calibration.spike_factor, 1.0),
    "loudness_powers": (
        ("gap_kind",),
        "how far the errors follow the loudness nearby",
        lambda p: p.calibration.loudness_powers,
        0.0,
    ),
    "level_classes": (
        ("level_class",),
        "levels, in standard deviations",
        lambda p: p.calibration.levels,
        np.nan,
    ),
    "level_factors": (
        ("level_class",),
        "factor on the errors at each level",
        lambda p: p.calibration.level_factors,
        1.0,
    ),
    "draw_shares": (("draw_part",), "shares of variance", lambda p: p.calibration.draw_shares, 0.0),
    "positions": (("direction", SPACE), "places, in usual distances", _near("positions"), np.nan),
    "neighbour_weights": (("is_outage", "feature"), "neighbours' weights", _near("weights"), 0.0),
    "neighbour_shares": (("spacing",), "shares of an error's variance", _near("shares"), 0.0),
}
"""Each part's dimensions, long name, source and padding."""


def _predictor_fields(prefix: str, role: str) -> dict[str, Field]:
    def field(name: str, dims: tuple[str, ...], long_name: str, take: _Take, pad: float) -> Field:
        def from_fit(fit: RepairFit) -> Any:
            predictor = getattr(fit.repairer, role)
            values = predictor and take(predictor)
            if values is None:
                sizes = [len(fit.repairer.varies) * (dim == SPACE) for dim in dims]
                values = np.full(sizes, pad)
            elif SPACE in dims:
                values = _among_all(fit, values, pad)
            if name == "level":
                return np.where(fit.repairer.varies, values, fit.repairer.constants)
            return values

        return Field(dims, long_name, from_fit, pad, "data" if name == "level" else None)

    return {f"{prefix}_{name}": field(name, *each) for name, each in _OF_A_PREDICTOR.items()}


def _by_length(long_name: str, part: str, units: Any = None) -> Field:
    return Field(("gap_length",), long_name, lambda f: getattr(f.report, part), units=units)


def _of_regression(part: str, long_name: str) -> Field:
    def take(fit: RepairFit) -> Any:
        if fit.regression is None:
            return np.empty((0, len(fit.repairer.varies)))
        return _among_all(fit, getattr(fit.regression, part))

    return Field(("covariate", SPACE), long_name, take, 0.0)


_FIELDS = {
    "valid_fraction": Field((SPACE,), "share of steps with data", lambda f: f.valid_fraction),
    "validation_error": Field(
        (),
        "RMS error in the gaps, judged by values that were hidden as a test",
        lambda f: f.report.error,
        units="difference",
    ),
    "validation_count": _by_length("number of hidden values", "counts"),
    "validation_rmse": _by_length("RMS error on the hidden values", "errors", "difference"),
    "validation_coverage": _by_length("share of the hidden values in the 90% band", "coverages"),
    "validation_linear_rmse": _by_length(
        "RMS error of linear interpolation on the hidden values", "linear_errors", "difference"
    ),
    **_predictor_fields("model", "plain"),
    "model_constant_error": Field(
        (SPACE,),
        "standard error in a constant cell",
        lambda f: f.repairer.constant_errors,
        units="difference",
    ),
    "model_limits": Field(
        ("end",), "limits that the values kept to", lambda f: f.repairer.natural, units="data"
    ),
    "model_non_negative": Field(
        (),
        "1 if estimates are kept from falling below zero",
        lambda f: f.repairer.natural[0] >= 0,
        0.0,
    ),
}
_WITH_COVARIATES = {
    **_predictor_fields("guided", "guided"),
    "covariate_powers": _of_regression("powers", "power that the covariate is raised to"),
    "covariate_centres": _of_regression("centres", "mean of the covariate's power"),
    "covariate_slopes": _of_regression("slopes", "slope on the covariate; 0 if it did not help"),
}
_AXES = {
    "mode": Axis("shared mode"),
    "earlier_mode": Axis("shared mode at the earlier step"),
    "lag": Axis("lag, in steps"),
    "gap_kind": Axis("short, long and very long gaps; then the same in empty steps"),
    "gap_length": Axis("steps in the shortest gap of the class", least=5),
    "end": Axis("lower and upper end"),
    "harmonic": Axis("harmonic of a cycle"),
    "term": Axis("the trend; then each harmonic's cosine and sine"),
    "level_class": Axis("class of estimates, from the lowest"),
    "draw_part": Axis("what lasts through an outage, and what a region shares"),
    "direction": Axis("axis of the cells' positions"),
    "is_outage": Axis("short gaps, and outages", first=0),
    "feature": Axis("each spacing's two smoothed fields; then its detail of the levels"),
    "spacing": Axis("spacing of the knots, from the widest; then the cell itself"),
}
_SERIES = {
    "standard_error": Series((SPACE,), "standard error of the estimated values", "difference"),
    "is_spike": Series((SPACE,), "whether the value was replaced as a spike"),
    "flag": flags.SERIES,
    "model_guide": Series((SPACE,), "what the covariates say of the values' power"),
}
_PLAIN = Schema(_FIELDS, "model_level", _AXES, _SERIES, format=3)
_GUIDED = Schema(
    _FIELDS | _WITH_COVARIATES, "model_level", _AXES | {"covariate": Axis("covariate")}, _SERIES, 3
)
RANGE = ("lowest_estimate", "highest_estimate")
"""The attributes that keep the declared valid range, where there is one."""


def schema(settings: Mapping[Any, Any]) -> Schema:
    """Return what a fit with these settings saves."""
    return _GUIDED if "covariates" in settings else _PLAIN
