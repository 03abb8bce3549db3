"""Find each image's mask, and fit it to the image."""

from functools import lru_cache, partial
from pathlib import Path

from napari_aniso_osmosis.files.folders import images_in, is_folder
from napari_aniso_osmosis.files.formats import is_image
from napari_aniso_osmosis.files.masks import aligned, read_mask
from napari_aniso_osmosis.files.rois import is_roi_file
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.numerics.arrays import Array


class Masks:
    """One file for all images, a folder with one under each image's name, or none."""

    def __init__(self, given: Path | None, most_paint: float) -> None:
        self._folder = given if given and is_folder(given) else None
        self.paths = (
            _masks_in(self._folder) if self._folder else [given] if given else []
        )
        self._read = lru_cache(maxsize=1)(partial(read_mask, most_paint=most_paint))
        if given and not self._folder:
            self._read(given)  # If it is bad, once is enough to say so.

    def of(self, source: Path, image: Stored) -> tuple[Array | None, list[str]]:
        """Return the mask of the image from `source`, and what was assumed of it."""
        if not (self._folder or self.paths):
            return None, []
        mask = self._read(self._path(source))(image)
        return aligned(mask, image.axes), mask.notes

    def _path(self, source: Path) -> Path:
        if not self._folder:
            return self.paths[0]
        named = [mask for mask in self.paths if _name(mask) == _name(source)]
        if len(named) > 1:  # Other programs leave JSON and archives beside a mask.
            named = [
                path for path in named if path.suffix not in (".json", ".zip")
            ] or named
        if len(named) != 1:
            raise ValueError(
                f"{self._folder} needs one mask named {source.stem}, and has "
                f"{len(named)}."
            )
        return named[0]


def _masks_in(folder: Path) -> list[Path]:
    outlines = (entry for entry in folder.iterdir() if is_roi_file(entry))
    return [*images_in(folder), *sorted(outlines)]


def _name(path: Path) -> str:
    """Return a file's name without its ending. QuPath leaves the image's in."""
    name = path.stem.removesuffix(".geojson")
    if is_roi_file(path) and is_image(Path(name)):
        name = Path(name).stem
    return name.removesuffix(".ome")
