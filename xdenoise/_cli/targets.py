"""Where the results go. They are written as drafts, and moved into place once all are whole."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from xdenoise._cli import signals
from xdenoise._cli.inputs.files import is_zarr


def beside(output: Path) -> Path:
    """Return where the diagnostics of this output go."""
    return output.with_suffix(f".diagnostics{output.suffix}")


def place_of(target: Path) -> Path:
    """Return the absolute path of the name itself, even if that is a link.

    Every check and every move uses this. The path as typed may reach it through a folder that does
    not exist, as `new/../in.nc` does, and would then seem to be free.
    """
    return target.parent.resolve() / target.name


def _identities(paths: Iterable[Path]) -> set[Hashable]:
    """Return what tells files apart, under any name, link, mount or case of letters."""
    found = [path.stat() for path in paths if os.path.exists(path)]
    return {(status.st_dev, status.st_ino) for status in found}


def _require_free(target: Path, inputs: Mapping[Hashable, Path], overwrite: bool) -> None:
    """Raise unless writing the target harms no input, and nothing that may not be replaced."""
    place = place_of(target)
    holders = {folder for path in inputs.values() for folder in (path, *path.parents)}
    if _identities([place]) & (inputs.keys() | _identities(holders)):
        raise ValueError(f"{target} is an input, or holds one. Choose another name.")
    if outer := _identities([*place.parents, *place.resolve().parents]) & inputs.keys():
        raise ValueError(
            f"{target} lies inside the input {inputs[outer.pop()]}. Choose another place."
        )
    if place.is_dir() and not is_zarr(place) and any(place.iterdir()):
        raise ValueError(f"{target} is a folder, and not a Zarr store. Choose another name.")
    if os.path.lexists(place) and not overwrite:
        raise ValueError(f"{target} exists. Pass --overwrite to replace it.")


@contextlib.contextmanager
def drafting(
    targets: Sequence[Path], inputs: Sequence[Path], overwrite: bool
) -> Iterator[dict[Path, Path]]:
    """Yield a path to write each target to. On success, replace all targets; otherwise none."""
    known = {identity: path for path in inputs for identity in _identities([path])}
    require_free = partial(_require_free, inputs=known, overwrite=overwrite)
    for target in targets:
        require_free(target)
        if outer := [one for one in targets if one.resolve() in target.resolve().parents]:
            raise ValueError(f"{target} lies inside {outer[0]}. Choose another place.")
    drafts: dict[Path, Path] = {}
    try:
        with signals.postponed():
            for target in targets:
                drafts[target] = _hidden_folder(target) / target.name
        yield drafts
        with signals.postponed():
            _move_into_place(drafts, require_free)
    finally:
        with signals.postponed():
            for draft in drafts.values():
                shutil.rmtree(draft.parent, ignore_errors=True)


def _hidden_folder(target: Path) -> Path:
    """Make a folder on the target's file system, from which a move is a mere renaming."""
    nearest = next(folder for folder in place_of(target).parents if folder.exists())
    try:
        return Path(tempfile.mkdtemp(prefix=".unfinished-", dir=nearest))
    except OSError as error:
        raise OSError(f"Cannot write {target} in {nearest}: {error.strerror}.") from error


def _move_into_place(drafts: dict[Path, Path], require_free: Callable[[Path], None]) -> None:
    """Move the first target last, so that a job that waits for it finds the others."""
    with contextlib.ExitStack() as undo:
        for position, (target, draft) in reversed(list(enumerate(drafts.items()))):
            require_free(target)  # another job may have written there since, or moved a link
            place = place_of(target)
            place.parent.mkdir(parents=True, exist_ok=True)
            # A file replaces a file in one step, and nothing can fail after the last move.
            one_step = position == 0 and not (draft.is_dir() or place.is_dir())
            if os.path.lexists(place) and not one_step:
                undo.callback(place.replace(draft.with_name("earlier")).replace, place)
            undo.callback(draft.replace(place).replace, draft)
        undo.pop_all()
