"""One call for the small matrices of many panels, since numpy takes longer to start than to work.

A solver says `result = yield from together(function, ...)`. The solvers of a batch advance in step,
and the calls that have the same shapes become one.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any, TypeVar

import numpy as np

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Call:
    """A request to call a function, for this panel and any others that are alike."""

    function: Callable[..., Any]
    stacked: tuple[Any, ...]
    shared: dict[str, Hashable]


Calls = Generator[Call, Any, _Result]


def together(function: Callable[..., Any], /, *stacked: Any, **shared: Hashable) -> Calls[Any]:
    """Return this panel's part of what the function makes of several panels.

    It gets the `stacked` arrays and floats, also those inside dataclasses, with a new first axis
    for the panels. Anything else is the same for all of them. It returns arrays or lists with that
    axis first, alone or in tuples and dataclasses. No panel's part may depend on another panel.
    """
    return (yield Call(function, stacked, shared))


def answer(calls: Sequence[Call]) -> list[Any]:
    """Return the result of each call."""
    alike = defaultdict(list)
    for at, call in enumerate(calls):
        alike[call.function, _form(call.stacked), *call.shared.items()].append(at)
    results: list[Any] = [None] * len(calls)
    for places in alike.values():
        first = calls[places[0]]
        found = first.function(*_stack([calls[at].stacked for at in places]), **first.shared)
        for at, part in zip(places, _split(found), strict=True):
            results[at] = part
    return results


def alone(solver: Calls[_Result]) -> _Result:
    """Run to its end a solver that reads no data."""
    try:
        call = next(solver)
        while True:
            call = solver.send(*answer([call]))
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


def _form(value: Any) -> Any:
    """Return what must be equal for values to be stacked."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype
    if isinstance(value, float | np.floating):
        return float
    if isinstance(value, tuple):
        return tuple(map(_form, value))
    return tuple(map(_form, vars(value).values())) if is_dataclass(value) else value


def _stack(values: Sequence[Any]) -> Any:
    first = values[0]
    if isinstance(first, np.ndarray | float | np.floating):
        return np.array(values)
    if isinstance(first, tuple):
        return tuple(map(_stack, zip(*values, strict=True)))
    if is_dataclass(first):
        return type(first)(*_stack([tuple(vars(each).values()) for each in values]))  # type: ignore[misc]
    return first


def _split(found: Any) -> Sequence[Any]:
    if isinstance(found, tuple):
        return list(zip(*map(_split, found), strict=True))
    if is_dataclass(found):
        return [type(found)(*fields) for fields in _split(tuple(vars(found).values()))]  # type: ignore[misc]
    return list(found)
