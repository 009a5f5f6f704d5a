"""A repair's row of the summary."""

from xdenoise._labels import flags
from xdenoise._labels.messages import span
from xdenoise._labels.saved import SavedFit
from xdenoise._models.repair.prediction.window import Task

_HEADINGS = ("gaps", "spikes", "error on hidden values")


def row(fit: SavedFit, task: Task) -> dict[str, str]:
    """Describe the repairs to one variable. Cells without any data do not count as gaps."""
    error, has_fit = fit["validation_error"], fit.has_fit
    if not has_fit.any():
        return dict(zip(_HEADINGS, ("no fit: too little data", "", ""), strict=True))
    if task.threshold is None:
        spikes = "left in"
    elif fit.at_hand("is_spike"):
        spikes = f"{int(fit['is_spike'].sum()):,} replaced"
    else:
        spikes = "not yet counted" if "is_spike" in fit else "not saved"
    errors = error.values[has_fit.values & error.notnull().values]
    units = f" {error.attrs['units']}" if "units" in error.attrs else ""
    tested = f"{span(errors, '.3g')}{units} (RMS)" if errors.size else "not tested"
    return dict(zip(_HEADINGS, (_gaps(fit, task), spikes, tested), strict=True))


def _gaps(fit: SavedFit, task: Task) -> str:
    if not fit.attrs.get("applied"):
        coverage = fit["valid_fraction"]
        share = 1 - float(coverage.where(coverage > 0).mean())
    elif fit.at_hand("flag"):  # valid_fraction is that of the fitted record
        flag = fit["flag"]
        is_gap = (flag != flags.GOOD) & (flag != flags.SPIKE)
        share = float(is_gap.where(fit["valid_fraction"] > 0).mean())
    else:
        return "not yet counted"
    if not share:
        return "none"
    limit = f", up to max_gap={fit.attrs['max_gap']}" if "max_gap" in fit.attrs else ""
    return f"{100 * share:.3g}% {'filled' if task.fill_gaps else 'left'}{limit}"
