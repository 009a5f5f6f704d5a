"""The warning category, and checks of plain arguments that every layer shares."""

import math
import numbers


class DenoiseWarning(UserWarning):
    """The call ran, but its result deserves a look. The message says why and what to try.

    Examples
    --------
    Turn these warnings into errors in a pipeline:

    >>> import warnings, xdenoise
    >>> white = xdenoise.simulate(rng=0).noise
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", xdenoise.DenoiseWarning)
    ...     white.denoise.optimal()
    Traceback (most recent call last):
    xdenoise.DenoiseWarning: ...rank 0...
    """

    __module__ = "xdenoise"


class TooLittleDataError(ValueError):
    """One panel cannot carry the fit. Among several labels or variables, only it is skipped."""


def check_flag(name: str, value: object) -> None:
    """Raise unless `value` is true or false: the string "False" would count as true."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, got {value!r}.")


def check_integer(name: str, value: object, minimum: int) -> int:
    """Return `value` as an int, or raise if it is not at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)


def check_share(name: str, value: object, *, zero: bool = False, one: bool = False) -> None:
    """Raise unless `value` lies between 0 and 1; `zero` and `one` admit the ends."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    share = float(value)
    if not (0 < share < 1 or (zero and share == 0) or (one and share == 1)):
        interval = f"{'[' if zero else '('}0, 1{']' if one else ')'}"
        raise ValueError(f"{name} must lie in {interval}, got {value}.")


def check_threshold(value: object) -> float:
    """Return a number of standard deviations as a float, or raise if it is none."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"threshold must be a number of standard deviations, got {value!r}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"threshold must be positive and finite, got {value}.")
    return float(value)
