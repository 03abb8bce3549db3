"""Tell whether writing to a path would spoil a file that is still needed."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path


class Protected:
    """Files and folders that must not be written over, under any spelling.

    What exists is known by its device and inode. That sees through links, hard links,
    and the case of names on a disk that ignores it. A check takes the same time however
    many files there are.
    """

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._own: dict[Hashable, Path] = {}
        self._around: dict[Hashable, Path] = {}  # the folders that hold them
        self._folders: set[Path] = set()
        for path in paths:
            self.add(path)

    def add(self, path: Path) -> None:
        """Protect one more."""
        real = Path(os.path.realpath(path))
        self._own.setdefault(_identity(real), path)
        for folder in real.parents:
            if folder in self._folders:
                break
            self._folders.add(folder)
            self._around.setdefault(_identity(folder), path)

    def reserve(self, path: Path) -> None:
        """Protect the place of a file that is yet to be written, or replaced."""
        self._own[Path(os.path.realpath(path))] = path

    def spoiled_by(self, target: Path) -> Path | None:
        """Return the one that `target` is, lies in, or holds."""
        real = Path(os.path.realpath(target))
        for part in (real, *real.parents):
            if found := self._own.get(_identity(part)) or self._own.get(part):
                return found
        return self._around.get(_identity(real))


def overwritten_input(target: Path, inputs: Iterable[Path]) -> Path | None:
    """Return the input that writing `target` would spoil, if there is one."""
    return Protected(inputs).spoiled_by(target)


def _identity(real: Path) -> Hashable:
    try:
        status = real.stat()
    except OSError:
        return real
    # Some network file systems number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else real
