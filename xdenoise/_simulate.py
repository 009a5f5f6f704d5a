"""The data-generating process of Wouters and Diks, section 3.1 and Algorithm 2."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._errors import check_integer, check_share

_Array = NDArray[np.float64]
_MAX_DRAWS = 20_000


def simulate(
    *,
    n_time: int = 400,
    n_space: int = 50,
    rank: int = 4,
    order: int = 2,
    noise_rank: int = 8,
    noise_decay: float = 2 / 3,
    noise_fraction: float = 0.2,
    unstructured_fraction: float = 0.0,
    angles: float | Sequence[float] = np.pi / 4,
    innovation_range: tuple[float, float] = (0.05, 0.25),
    root_range: tuple[float, float] = (0.01, 0.98),
    noise_autocorrelation: float = 0.0,
    burn_in: int = 200,
    rng: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Draw a panel of unit total variance whose signal and noise are known.

    The signal is a random stationary vector autoregression (VAR) on cosine patterns. The noise is
    white in time by default. Its mode `j` is the signal's pattern `j`, turned by an angle towards
    the sine of the same frequency. The defaults and symbols are those of Wouters and Diks.

    Parameters
    ----------
    n_time, n_space
        The number of steps (`T`) and of stations (`n`).
    rank, order
        The number of factors (`d`) and the order of their VAR (`p`).
    noise_rank
        The number of noise modes that the stations share (`dε`).
    noise_decay
        Each noise mode's standard deviation over that of the one before (`cε`).
    noise_fraction
        The noise's share of the variance (`λ`).
    unstructured_fraction
        The share of the noise that is independent between stations (`δ`).
    angles
        One angle in radians, or one for each noise mode (`θ`). At 0 the mode lies in the dynamic
        space, where no projection can remove it; at π/2 it is orthogonal to it.
    innovation_range
        Bounds on the unpredictable share of the factors' variance (`s₁`, `s₂`).
    root_range
        Bounds on the largest modulus of the VAR's roots (`r₁`, `r₂`).
    noise_autocorrelation
        The lag-1 autocorrelation of the noise, which is then red (AR(1)) and no longer white. Its
        variance stays the same, and so does the signal that a seed gives.
    burn_in
        Steps to discard after starting the factors at zero.
    rng
        A seed or a generator.

    Returns
    -------
    xarray.Dataset
        ``observed = signal + noise`` over ``time`` and ``station``, and the truth behind them:
        ``signal = factors · loadings``, the shared noise's ``noise_loadings`` (for modes of unit
        variance), ``var_coefficients`` and ``innovation_covariance``.

    Examples
    --------
    >>> import xdenoise
    >>> panel = xdenoise.simulate(n_time=200, unstructured_fraction=0.1, rng=0)
    >>> panel.observed.sizes
    Frozen({'time': 200, 'station': 50})
    """
    counts = {"n_time": n_time, "n_space": n_space, "rank": rank, "order": order}
    for name, count in (counts | {"noise_rank": noise_rank}).items():
        check_integer(name, count, 1)
    check_integer("burn_in", burn_in, 0)
    check_share("noise_decay", noise_decay, one=True)
    check_share("noise_fraction", noise_fraction, zero=True, one=True)
    check_share("unstructured_fraction", unstructured_fraction, zero=True, one=True)
    check_share("noise_autocorrelation", noise_autocorrelation, zero=True)
    for name, (low, high) in {
        "innovation_range": innovation_range,
        "root_range": root_range,
    }.items():
        if not 0 < low < high < 1:
            raise ValueError(f"{name} must be (low, high), 0 < low < high < 1, got {low, high}.")
    if n_space <= 2 * rank:
        raise ValueError(
            f"{rank} cosine patterns are only orthogonal on more than {2 * rank} stations, "
            f"got n_space={n_space}. Raise n_space or lower rank."
        )
    theta = np.asarray(angles, dtype=float)
    if theta.shape not in ((), (noise_rank,)) or not np.isfinite(theta).all():
        raise ValueError(f"angles must be one number or noise_rank={noise_rank}, got {angles}.")

    generator = np.random.default_rng(rng)
    coefficients, innovation = _draw_process(rank, order, root_range, innovation_range, generator)
    factors = _run_process(coefficients, innovation, n_time + burn_in, generator)[burn_in:]
    loadings = np.sqrt(1 - noise_fraction) * _waves(np.zeros(rank), n_space)
    sizes = noise_decay ** np.arange(noise_rank)
    sizes *= np.sqrt(noise_fraction * (1 - unstructured_fraction) / np.sum(sizes**2))
    noise_loadings = sizes[:, None] * _waves(np.broadcast_to(theta, noise_rank), n_space)

    signal = factors @ loadings
    noise = generator.standard_normal((n_time, noise_rank)) @ noise_loadings
    if unstructured_fraction:
        size = np.sqrt(noise_fraction * unstructured_fraction / n_space)
        noise += generator.normal(scale=size, size=noise.shape)
    for step in range(1, n_time if noise_autocorrelation else 0):
        noise[step] *= np.sqrt(1 - noise_autocorrelation**2)
        noise[step] += noise_autocorrelation * noise[step - 1]

    panel = ("time", "station")
    variables = {
        "observed": (panel, signal + noise, "signal plus noise"),
        "signal": (panel, signal, "true signal"),
        "noise": (panel, noise, "true noise"),
        "factors": (("time", "mode"), factors, "true factors"),
        "loadings": (("mode", "station"), loadings, "patterns of the signal"),
        "noise_loadings": (("noise_mode", "station"), noise_loadings, "patterns of shared noise"),
        "var_coefficients": (("lag", "mode", "mode_2"), coefficients, "effect of mode_2 on mode"),
        "innovation_covariance": (("mode", "mode_2"), innovation, "covariance of the innovations"),
    }
    numbered = {"mode": rank, "mode_2": rank, "noise_mode": noise_rank, "lag": order}
    return xr.Dataset(
        {name: (dims, data, {"long_name": text}) for name, (dims, data, text) in variables.items()},
        coords={"time": np.arange(n_time), "station": np.arange(n_space)}
        | {name: np.arange(1, size + 1) for name, size in numbered.items()},
        attrs={"noise_fraction": noise_fraction, "unstructured_fraction": unstructured_fraction},
    )


def _waves(angles: _Array, n_space: int) -> _Array:
    """Return unit patterns: row `j` is cos(θⱼ) times cosine `j` plus sin(θⱼ) times sine `j`."""
    phase = 2 * np.pi / n_space * np.outer(np.arange(1, len(angles) + 1), np.arange(1, n_space + 1))
    return np.sqrt(2 / n_space) * np.cos(phase - angles[:, None])


def _companion(coefficients: _Array) -> _Array:
    order, rank, _ = coefficients.shape
    matrix = np.eye(order * rank, k=-rank)
    matrix[:rank] = np.hstack(list(coefficients))
    return matrix


def _rescale_roots(coefficients: _Array, low: float, high: float) -> _Array:
    """Shrink or grow the coefficients, by less after each overshoot, until the roots fit."""
    divisor, previous = 2, 0
    while not low <= (root := np.abs(np.linalg.eigvals(_companion(coefficients))).max()) <= high:
        direction = -1 if root > high else 1
        divisor += direction == -previous
        coefficients = coefficients * (1 + direction / divisor)
        previous = direction
    return coefficients


def _draw_process(
    rank: int,
    order: int,
    root_range: tuple[float, float],
    innovation_range: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[_Array, _Array]:
    """Algorithm 2: a stationary VAR whose factors are uncorrelated, of unit total variance."""
    from scipy.linalg import solve_discrete_lyapunov

    shocks = np.zeros((order * rank, order * rank))
    for _ in range(_MAX_DRAWS):
        root = rng.standard_normal((rank, rank))
        innovation = shocks[:rank, :rank] = root @ root.T / 10
        coefficients = _rescale_roots(rng.standard_normal((order, rank, rank)), *root_range)
        covariance = solve_discrete_lyapunov(_companion(coefficients), shocks)[:rank, :rank]
        innovation = innovation / np.trace(covariance)
        if innovation_range[0] <= np.trace(innovation) <= innovation_range[1]:
            axes = np.linalg.eigh(covariance)[1][:, ::-1]
            axes *= np.sign(axes[0])  # the same panel from every LAPACK
            return axes.T @ coefficients @ axes, axes.T @ innovation @ axes
    raise ValueError(
        f"None of {_MAX_DRAWS} random processes of rank {rank} and order {order} met "
        f"innovation_range={innovation_range} and root_range={root_range}. Widen either."
    )


def _run_process(
    coefficients: _Array, innovation: _Array, n_steps: int, rng: np.random.Generator
) -> _Array:
    order, rank, _ = coefficients.shape
    factors = np.zeros((order + n_steps, rank))
    factors[order:] = rng.standard_normal((n_steps, rank)) @ np.linalg.cholesky(innovation).T
    oldest_first = np.hstack(list(coefficients[::-1]))
    for step in range(n_steps):
        factors[step + order] += oldest_first @ factors[step : step + order].ravel()
    return factors[order:]
