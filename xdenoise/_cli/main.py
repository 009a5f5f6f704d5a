"""The entry point: run a subcommand, and report what goes wrong in one line."""

import contextlib
import logging
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence

from xdenoise._cli import commands, signals
from xdenoise._cli.arguments import parse

# These carry messages written for the user. Any other exception is shown with its type.
_WORDED = (ValueError, TypeError, OSError, ImportError, MemoryError, Warning)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command on these arguments, by default the process's, and return its exit status."""
    words = sys.argv[1:] if words is None else words
    arguments = parse(words)
    try:
        with signals.raising(), _terse():
            if arguments.command == "summary":
                commands.summarize(arguments)
            else:
                commands.denoise(arguments, shlex.join(["xdenoise", *words]))
    except signals.Stopped as stop:
        _report("error", f"Interrupted by {stop.name}.")
        return 128 + stop.number
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        worded = isinstance(error, _WORDED) and str(error)
        _report("error", worded or f"{type(error).__name__}: {error}")
        return 1
    return 0


def _report(kind: str, message: object) -> None:
    from tqdm import tqdm

    tqdm.write(f"xdenoise: {kind}: {' '.join(str(message).split())}", sys.stderr)  # above any bar


@contextlib.contextmanager
def _terse() -> Iterator[None]:
    """Show each warning once, in one line, and none of the tracebacks that dask logs."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _report("warning", message)

    level = logging.root.manager.disable
    with warnings.catch_warnings():
        warnings.showwarning = show
        logging.disable(level if sys.flags.dev_mode else logging.CRITICAL)
        try:
            yield
        finally:
            logging.disable(level)
