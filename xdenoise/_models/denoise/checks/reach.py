"""Whether the record was long enough for the rank tests to look as far back as `lags` asks."""

from xdenoise._models.denoise.stats.correlations import past_offsets
from xdenoise._models.denoise.stats.persistence import far_past
from xdenoise._models.denoise.types import Moments


def lags_findings(moments: Moments, lags: int) -> tuple[str, ...]:
    """Return a warning if the regressions among the working scores had to drop lags."""
    m, n_steps = moments.n_working, moments.spectrum.n_steps
    reached = len(far_past(moments, lags, m) if moments.far else past_offsets(lags, m, n_steps))
    if reached == lags:
        return ()
    return (
        f"is too short for lags={lags}: with {n_steps} steps and {m} components, the search for "
        f"modes used {reached} of them. Pass lags={reached}, or give it a longer record.",
    )
