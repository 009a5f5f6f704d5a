"""Where the results go. They are written as drafts, and moved into place once all are whole."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from xdenoise._cli import signals
from xdenoise._cli.inputs.files import is_zarr


def beside(output: Path) -> Path:
    """Return where the diagnostics of this output go."""
    return output.with_suffix(f".diagnostics{output.suffix}")


def require_free(targets: Sequence[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise unless writing the targets harms no input, and nothing that may not be replaced."""
    for target in targets:
        place = target.resolve()
        for path in inputs:
            if (target.exists() and target.samefile(path)) or place in path.parents:
                raise ValueError(f"{target} is an input, or holds one. Choose another name.")
            if path in place.parents or path in _entry(target).parents:
                raise ValueError(f"{target} lies inside the input {path}. Choose another place.")
        if outer := [other for other in targets if other.resolve() in place.parents]:
            raise ValueError(f"{target} lies inside {outer[0]}. Choose another place.")
        if target.is_dir() and not is_zarr(target) and any(target.iterdir()):
            raise ValueError(f"{target} is a folder, and not a Zarr store. Choose another name.")
        if os.path.lexists(target) and not overwrite:
            raise ValueError(f"{target} exists. Pass --overwrite to replace it.")


def _entry(target: Path) -> Path:
    """Return the absolute path of the name itself, even if that is a link."""
    return target.parent.resolve() / target.name


@contextlib.contextmanager
def drafting(
    targets: Sequence[Path], inputs: Sequence[Path], overwrite: bool
) -> Iterator[dict[Path, Path]]:
    """Yield a path to write each target to. On success, replace all targets; otherwise none."""
    require_free(targets, inputs, overwrite)
    drafts: dict[Path, Path] = {}
    try:
        with signals.postponed():
            for target in targets:
                drafts[target] = _hidden_folder(target) / target.name
        yield drafts
        require_free(targets, inputs, overwrite)  # another job may have written there since
        with signals.postponed():
            _move_into_place(drafts)
    finally:
        with signals.postponed():
            for draft in drafts.values():
                shutil.rmtree(draft.parent, ignore_errors=True)


def _hidden_folder(target: Path) -> Path:
    """Make a folder on the target's file system, from which a move is a mere renaming."""
    nearest = next(folder for folder in _entry(target).parents if folder.exists())
    try:
        return Path(tempfile.mkdtemp(prefix=".unfinished-", dir=nearest))
    except OSError as error:
        raise OSError(f"Cannot write {target} in {nearest}: {error.strerror}.") from error


def _move_into_place(drafts: dict[Path, Path]) -> None:
    """Move the first target last, so that a job that waits for it finds the others."""
    with contextlib.ExitStack() as undo:
        for position, (target, draft) in reversed(list(enumerate(drafts.items()))):
            target.parent.mkdir(parents=True, exist_ok=True)
            # A file replaces a file in one step, and nothing can fail after the last move.
            one_step = position == 0 and not (draft.is_dir() or target.is_dir())
            if os.path.lexists(target) and not one_step:
                undo.callback(target.replace(draft.with_name("earlier")).replace, target)
            undo.callback(draft.replace(target).replace, draft)
        undo.pop_all()
