"""How errors and warnings name things, and how a warning is issued."""

import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import xarray as xr

from xdenoise._errors import DenoiseWarning

_PACKAGE = Path(__file__).parents[1]
_MOST_NAMED = 8
"""Items in a list: about as many as fit on a line."""
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather this thread's messages in place of warning. `catch_warnings` is not thread-safe."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue a `DenoiseWarning` that points at the user's line."""
    message = message[0].upper() + message[1:]
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DenoiseWarning, stacklevel=level)


def warn_from_task(message: str) -> None:
    """Issue a `DenoiseWarning` in a dask task. A cluster's worker forwards it to the client."""
    getattr(sys.modules.get("distributed"), "warn", warnings.warn)(message, DenoiseWarning)


def listing(items: Iterable[object], separator: str = ", ") -> str:
    """Join the first few items for a message, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
    return separator.join(texts[:_MOST_NAMED]) + rest


def name_of(array: xr.DataArray) -> str:
    """Return what messages call the array."""
    return "the array" if array.name is None else repr(array.name)


def as_text(value: object) -> str:
    """Return a label or an attribute as text. Bytes are UTF-8, or failing that Latin-1."""
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def printable(text: str) -> str:
    """Spell out control characters, which would break a line or command a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def span(values: Any, spec: str) -> str:
    """Return the range of some numbers in the format `spec`, or one number if they print alike."""
    low, high = format(values.min(), spec), format(values.max(), spec)
    return low if low == high else f"{low} to {high}"
