"""Find the images in a folder."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from napari_aniso_osmosis.files import formats, zarrs


def is_folder(path: Path) -> bool:
    """Whether a path is a folder of files, and not one Zarr."""
    return path.is_dir() and not zarrs.is_zarr(path)


def images_in(folder: Path) -> list[Path]:
    """Return a folder's images, by name."""
    return [
        path
        for path in sorted(folder.iterdir())
        if formats.is_image(path) and not path.name.startswith(".")
    ]


class Sources:
    """The images among files and folders. One that spans several files counts once.

    `files` are all that will be read, and `notes` name what is left out. The command's
    `own` files, such as its mask, are no images.
    """

    def __init__(self, inputs: Sequence[Path], own: Sequence[Path]) -> None:
        self.paths: list[Path] = []
        self.files: set[Path] = set()
        self.notes: list[str] = []
        aside, linked = {path.resolve() for path in own}, set()
        for given in inputs:
            found = [given]
            if is_folder(given):
                found = [
                    path for path in images_in(given) if path.resolve() not in aside
                ]
            for path in found or [given]:
                if path.resolve() not in linked:
                    self.paths.append(path)
                    self.files |= (members := formats.members(path))
                    linked |= members - {path.resolve()}
        for folder in filter(is_folder, inputs):
            used = self.files | aside
            if others := [
                entry.name
                for entry in sorted(folder.iterdir())
                if entry.resolve() not in used and not entry.name.startswith(".")
            ]:
                names = ", ".join(others)
                self.notes.append(f"Skipped in {folder}, as no known image: {names}")
        self._stems = Counter(path.stem for path in self.paths)

    def stem(self, path: Path) -> str:
        """Name a result. Beside its export, a microscope's file keeps its ending."""
        is_original = path.suffix.lower() in formats.INSTRUMENTS
        return path.name if is_original and self._stems[path.stem] > 1 else path.stem
