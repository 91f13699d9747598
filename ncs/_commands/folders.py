"""A command's output folder, in which a run's files arrive together or not at all.

They are first written to a scratch folder inside it. Then the last run's files are moved out and the new ones in, by
renames, which are undone if one fails. No other file is touched.
"""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .stopping import MOVING_FILES, scratch_folder


def names_in(folder: Path) -> list[str]:
    """Of the files at any depth."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise


@dataclass(frozen=True)
class OutputFolder:
    """Files go by their names within it. Those of `earlier` runs may be replaced, unless they are this run's inputs."""

    path: Path
    inputs: Sequence[Path]

    def holds_input(self, name: str) -> bool:
        """By whatever path or link the input was given."""
        path = self.path / name
        return path.exists() and any(each.exists() and path.samefile(each) for each in self.inputs)

    def _obstacle(self, name: str, earlier: Collection[str]) -> str | None:
        path = self.path / name
        if self.holds_input(name):
            return f"{path} is an input of this run, and would be overwritten"
        if path.is_dir() or (os.path.lexists(path) and name not in earlier):
            return f"{path} is not a result of an earlier run, and would be overwritten"
        return None

    def _first_obstacle(self, names: Iterable[str], earlier: Collection[str]) -> str | None:
        return next(filter(None, (self._obstacle(name, earlier) for name in names)), None)

    def check(self, names: Iterable[str], earlier: Collection[str]) -> None:
        """Before the long wait: that there is room for files of these `names`, and the right to write them."""
        if obstacle := self._first_obstacle(names, earlier):
            raise ValueError(f"{obstacle}; move it, or choose another folder with --out")
        nearest = next(folder for folder in (self.path, *self.path.absolute().parents) if folder.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise ValueError(f"{nearest} is not a folder that you may write to; choose another with --out")

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """On the folder's own disk, so that a rename can move files out of it."""
        self.path.mkdir(parents=True, exist_ok=True)
        with scratch_folder(self.path) as scratch:
            yield scratch

    def receive(self, new: Path, earlier: Collection[str], outdated: Iterable[str]) -> None:
        """Move in the files of the folder `new`, and remove the `outdated` ones that they do not replace."""
        names = names_in(new)
        if obstacle := self._first_obstacle(names, earlier):
            aside = Path(tempfile.mkdtemp(prefix="results_", dir=self.path))
            _move_all([(new / name, aside / name) for name in names])
            raise ValueError(f"{obstacle}. So nothing was replaced, and the new results are in {aside}")
        leaving = [name for name in sorted({*names, *outdated}) if os.path.lexists(self.path / name)]
        leaving = [name for name in leaving if not self._obstacle(name, earlier)]
        with MOVING_FILES:
            old = Path(tempfile.mkdtemp(prefix="replaced_", dir=self.path))
            moves = [(self.path / name, old / name) for name in leaving]
            moves += [(new / name, self.path / name) for name in names]
            try:
                _move_all(moves)
            except BaseException:
                if not names_in(old):  # else even the undoing failed, and the last run's files are there
                    shutil.rmtree(old)
                raise
            shutil.rmtree(old)
