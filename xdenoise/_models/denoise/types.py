"""What an estimator is given, and what it hands back.

Estimators never see cells. They see `k` principal scores `z_t` of unit variance, whose patterns
are orthogonal with squared norms `spectrum.variances[:k]`. So `z_t * sqrt(variances[:k])` is the
anomaly at step `t` in an orthonormal basis.

Inside a call of `together`, each array and float of these classes has a first axis for the panels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from xdenoise._math.types import Array, PerPanel, Track
from xdenoise._runtime.batches import Calls


@dataclass(frozen=True)
class EigenSpectrum:
    """The eigenvalues of the covariance `Σ(0)`, after weights and standardisation."""

    variances: Array
    """Those that are numerically above zero, largest first."""
    total: float
    """The trace."""
    n_steps: int
    """Steps that hold any data."""
    n_cells: int
    """Cells that vary and have weight."""
    complete: bool = True
    """False if the solver found only the leading eigenvalues."""
    n_terms: int = 1
    """What was taken out of each cell first: 1 for its mean, or 2 for its straight line."""


@dataclass(frozen=True)
class Plan:
    """What an estimator asks of the pass over the scores, once it has seen the spectrum."""

    n_scores: int
    """`k`. The solver may deliver more."""
    n_working: int
    """The working dimension `m`: the leading scores that decide whether a step is an outlier."""
    max_lag: int
    """The last lag of `Moments.pairs`. `Moments.lagged` reaches it unless the scores are kept."""
    max_damped_lag: int
    """The last lag of `Moments.damped`, `Moments.energy` and `Moments.traces`."""
    keep_scores: bool = False
    noise_memory: int = 0
    """With one, the pass also sums `Moments.far`."""
    far_lags: tuple[int, ...] = ()
    """The lags of `Moments.far`, ascending."""
    damp_far: bool = False
    """Whether `Moments.far` is of the damped scores."""
    n_crossed: int | None = None
    """Beyond so many scores, only each one's own lagged moments are wanted, and those at lag 0. A
    solver may leave anything in the other entries."""


@dataclass(frozen=True)
class FarMoments:
    """Lagged moments at a few chosen lags, some of which lie beyond the noise's memory."""

    memory: int
    n_time: int
    """Steps, empty ones included."""
    lagged: dict[int, Array]
    """`1/n_time Σ_t z_{t+lag} z_t'`, by lag."""
    pairs: dict[int, float]
    """How many products each lag sums."""
    total: Array
    """`Σ_t z_t`, which is zero unless the scores are damped."""
    head: Array
    """The first scores, as many steps of them as the longest lag."""
    tail: Array
    """The last scores, likewise."""

    def at(self, lag: int) -> Array:
        """Return the moment at a lag of either sign."""
        return self.lagged[lag] if lag >= 0 else self.lagged[-lag].T


@dataclass(frozen=True)
class Moments:
    """Lagged moments of the scores: `1/T Σ_t a_{t+lag} a_t'`, with the lag on the first axis.

    Dividing by `T` at every lag, with zeros for an empty step, keeps every block-Toeplitz matrix
    made of these positive semi-definite.
    """

    spectrum: EigenSpectrum
    n_working: int
    lagged: Array
    """Of `z_t`. `lagged[0]` is the identity."""
    damped: Array
    """Of `z_t` times `outliers.damping`, about its own mean."""
    energy: Array
    """Of `outliers.energy`."""
    traces: Array
    """The trace of the same moment of the whole anomaly, beyond the `k` scores too."""
    pairs: Array
    """How many products each lag sums: `T − lag`, or fewer if steps are empty."""
    scores: Array | None = None
    """The scores themselves, if the plan asked for them."""
    n_weighed: int | None = None
    """How many scores went into `energy`, if `n_working` has been lowered since."""
    far: FarMoments | None = None
    """None unless the noise has a memory."""

    @property
    def variances(self) -> Array:
        """The variances that go with the `k` scores."""
        return self.spectrum.variances[..., : self.lagged.shape[-1]]

    @property
    def lags(self) -> int:
        """How far a regression can reach on both sides of a step."""
        return (self.n_lags - 1) // 2

    @property
    def n_lags(self) -> int:
        """How many lags `damped` has, with lag 0."""
        return int(self.damped.shape[-3])

    @property
    def working(self) -> "Moments":
        """Only what the search for modes needs: the first lags of the scores in `energy`."""
        m = self.n_weighed or self.n_working
        lagged, damped = (each[: self.n_lags, :m, :m] for each in (self.lagged, self.damped))
        return replace(self, lagged=lagged, damped=damped, scores=None)


@dataclass(frozen=True)
class Modes:
    """Series `z @ filters`, and the patterns `basis` that carry them back to scores."""

    filters: Array
    """Shape `(k, modes)`."""
    basis: Array
    """Shape `(modes, k)`. Each row of `basis * sqrt(variances)` has unit norm."""
    variances: Array
    """Of the series, largest first."""


@dataclass(frozen=True)
class Checks:
    """What a user without the truth can learn about a fit."""

    signal_covariance: Array
    """Of the estimated signal, in scores: shape `(k, k)`."""
    noise_covariance: Array
    """Of the estimated noise, likewise."""
    removed_autocorrelation: Array
    """Pooled over cells, at lags 1 to `max_damped_lag`."""
    whiteness_p_value: PerPanel
    """Of the test that what was removed has no memory."""
    holds_signal: PerPanel
    """Whether that memory is both certain and large enough to warn about."""
    mode_autocorrelation: Array
    """Shape `(modes, max_damped_lag)`."""
    mode_time_scale: Array
    """In steps."""


@dataclass(frozen=True)
class Estimate:
    """A fitted denoiser."""

    signal: Modes
    noise: Modes
    eigenvalues: Array
    """The spectrum that the rank is read from."""
    p_values: Array
    """Entry `d` tests that the rank is `d`; NaN where no test ran."""
    checks: Checks
    taps: Array | None = None
    """Symmetric filters in time, one for each signal mode: the weights at distances 0, 1, ..."""
    suggested_memory: int = 0
    """A `noise_memory` to try, if many of the modes look like noise with a short memory."""
    findings: tuple[str, ...] = ()
    """What to warn the user of. Each continues a sentence that starts with the variable's name."""
    variates: Modes | None = None
    """From an estimator that `detrends`: its uncorrelated working series, whether kept or not."""


@dataclass(frozen=True)
class Traits:
    """What warnings, plots and forecasts need to know of an estimator. They never ask its name."""

    eigenvalue_label: str
    """What `Estimate.eigenvalues` are, for a plot's axis."""
    lost_signal_remedy: str
    """What to try if what was removed holds signal."""
    eigenvalues_are_shares: bool = False
    """Whether they lie between 0 and 1. Otherwise they span decades."""
    uses_lags: bool = True
    takes_tile: bool = False
    """Whether its method has the argument `tile`, which a warning may then name."""
    filters_in_time: bool = False
    """Whether it has taps. A step then draws on later ones, so it cannot feed forecasts."""
    uncorrelated_noise: bool = False
    """Whether what it removes is uncorrelated with its factors at the same step, and no signal."""
    has_posterior: bool = False
    """Whether it has a model of signal and noise, so that `sample` can say how sure it is."""


@dataclass(frozen=True)
class Recipe:
    """An estimator with its settings bound: all that the layers above know of it."""

    plan: Callable[[EigenSpectrum], Plan]
    estimate: Callable[[Moments, Track], Calls[Estimate]]
    n_scores: int | None
    """How many scores a solver must find before it knows the spectrum; None for all of them."""
    traits: Traits
    lags: int = 2
    noise_memory: int = 0

    @property
    def detrends(self) -> bool:
        """Whether it sees each cell less its line, since its filters assume stationary series."""
        return self.traits.filters_in_time

    @property
    def min_steps(self) -> int:
        """The shortest record that leaves the rank tests any degrees of freedom."""
        return 3 * (self.lags + self.noise_memory) + 4

    def too_short(self, n_steps: int) -> str:
        """Say what a record of fewer than `min_steps` lacks, and which settings would fit it."""
        needs = f"the fit needs {self.min_steps}"
        if (room := (n_steps - 4) // 3 - self.lags) >= 0:
            return (
                f"{needs} with noise_memory={self.noise_memory} steps. Pass noise_memory={room} "
                "or less, or give it more steps"
            )
        lower = f" with lags={self.lags}. Give it more steps, or lower lags"
        return needs + (lower if self.traits.uses_lags else ". Give it more steps")
