"""Answer `--help`, `--version` and a mistyped option before the package imports xarray.

Python runs `xdenoise/__init__.py` before either entry point. That file has to import xarray, to
register the accessor, which takes most of a second. So it calls this module first.
"""

import os
import signal
import sys


def answer_early() -> None:
    """If this process is the command, exit where its arguments alone decide the answer."""
    if not _is_the_command():
        return
    from xdenoise._cli.arguments import parse

    parse(sys.argv[1:])
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback from the middle of an import


def _is_the_command() -> bool:
    """Whether Python was started on the command. Where this misses, the command is only slower."""
    if not 0 < len(sys.argv) < len(sys.orig_argv):
        return False
    # A worker process inherits the command's sys.argv, and has its own sys.orig_argv.
    program = sys.orig_argv[-len(sys.argv)]
    if sys.argv[0] == "-m":
        return program.removeprefix("-m") == "xdenoise"
    if program != sys.argv[0] or os.path.basename(program) not in ("xdenoise", "xdenoise.exe"):
        return False
    try:
        with open(program, "rb") as script:
            return b"xdenoise._cli.main" in script.read()  # and not a user's script of that name
    except OSError:
        return False
