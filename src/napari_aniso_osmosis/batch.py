"""Correct files, one after another, whatever becomes of each."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .errors import explain
from .files import formats, zarrs
from .files.masks import read_mask
from .files.stored import Stored
from .pipeline.arrays import Array
from .pipeline.job import Job
from .pipeline.report import place
from .pipeline.streaming import stream
from .settings import Settings


@dataclass(frozen=True)
class Batch:
    """What the command line asked for. `saved` and `flags` make the settings."""

    inputs: Sequence[Path]
    mask: Path
    output: Path
    saved: Settings | None
    flags: dict[str, Any]
    suffix: str | None
    dtype: str | None
    overwrite: bool

    def run(self) -> int:
        """Correct every image, and return how many failed."""
        sources = list(self._sources())
        masks = _images_in(self.mask) if _is_folder(self.mask) else [self.mask]
        taken = {path.resolve() for path in [*sources, *masks]}
        load_mask = lru_cache(maxsize=1)(read_mask)
        if not _is_folder(self.mask):
            load_mask(self.mask)  # If it is bad, once is enough to say so.
        failed = 0
        style = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]"
        with tqdm(total=len(sources), bar_format=style) as bar:
            for done, source in enumerate(sources):
                try:
                    target = self._target(source, taken)
                    mask = load_mask(self._mask_for(source, masks))
                    news = self._correct(source, mask, target, bar)
                    taken.add(target.resolve())
                    bar.write(f"{source} -> {target}: {news}")
                except Exception as error:
                    failed += 1
                    bar.write(f"error: {source}: {explain(error)}", file=sys.stderr)
                bar.update(done + 1 - bar.n)
        if failed:
            print(f"{failed} of {len(sources)} files failed.", file=sys.stderr)
        return failed

    def _sources(self) -> Iterator[Path]:
        for path in self.inputs:
            if not _is_folder(path):
                yield path
                continue
            found = [
                it for it in _images_in(path) if it.resolve() != self.mask.resolve()
            ]
            yield from found or [path]

    def _target(self, source: Path, taken: set[Path]) -> Path:
        if _is_folder(source):
            raise ValueError("The folder holds no image. Subfolders are not searched.")
        target = self.output
        if formats.is_image(target) and not _is_folder(target):
            if len(self.inputs) > 1 or _is_folder(self.inputs[0]):
                raise ValueError(f"{target} is one file. For several, give a folder.")
        else:
            suffix = self.suffix or ("zarr" if source.is_dir() else "tif")
            target = target / f"{source.stem}.{suffix}"
        if not taken.isdisjoint([target.resolve(), *target.resolve().parents]) or any(
            path.is_relative_to(target.resolve()) for path in taken
        ):
            raise FileExistsError(
                f"{target} is an input or another result. Choose another output."
            )
        if target.exists() and not self.overwrite:
            raise FileExistsError(f"{target} exists. Pass --overwrite to replace it.")
        return target

    def _mask_for(self, source: Path, masks: Sequence[Path]) -> Path:
        if not _is_folder(self.mask):
            return self.mask
        named = [mask for mask in masks if mask.stem == source.stem]
        if len(named) != 1:
            raise ValueError(
                f"{self.mask} needs one mask named {source.stem}, and has {len(named)}."
            )
        return named[0]

    def _correct(self, source: Path, mask: Stored, target: Path, bar: tqdm) -> str:
        image = formats.read(source)
        dtype = formats.output_type(target, image, self.dtype)
        settings = self._settings(image)
        job, before = Job(image.data, _aligned(mask, image), settings), bar.n
        for picture in stream(job):
            share = 0.9 * picture.planes_done / picture.plane_count
            bar.update(before + share - bar.n)
        assert picture.report is not None
        result = replace(image, data=picture.image, settings=settings.to_json())
        notes = [*image.notes, *mask.notes, *formats.write(target, result, dtype)]
        if settings.plane:
            notes.append(
                f"As saved, only plane {place(tuple(settings.plane))} changed."
            )
        return " ".join([picture.report.summary(), *notes])

    def _settings(self, image: Stored) -> Settings:
        """Return the saved settings, fitted to the file's axes, with the flags."""
        saved, axes = self.saved or Settings(), image.axes
        flags, channel_axis = dict(self.flags), saved.channel_axis
        if "S" in axes:
            channel_axis = -1 if axes[-1] == "S" else axes.index("S")
        elif "C" in axes and (self.saved is None or channel_axis == -1):
            channel_axis = axes.index("C")
        elif channel_axis == -1 and axes[-1] == "X":
            channel_axis = None
        flags.setdefault("channel_axis", channel_axis)
        flags["alpha"] = axes[-1] == "S" and image.data.shape[-1] in (2, 4)
        letters = "ZYX"[-flags.get("spatial_ndim", saved.spatial_ndim) :]
        if len(letters) != saved.spatial_ndim:
            flags |= {"spacing": None, "spatial_axes": None}
        named = set(letters) <= set(axes) and "Q" not in axes
        if named and not saved.spatial_axes and not axes.rstrip("SC").endswith(letters):
            flags["spatial_axes"] = [axes.index(letter) for letter in letters]
        if len(letters) == 3 and not saved.spacing and set(letters) <= set(image.sizes):
            order = sorted(letters, key=axes.find)
            flags["spacing"] = [
                image.micrometres(a) or image.sizes[a][0] for a in order
            ]
        return saved.updated(**flags)


def _aligned(mask: Stored, image: Stored) -> Array:
    """Give a mask the image's axes, where both name theirs."""
    shared = "".join(axis for axis in image.axes if axis in mask.axes)
    if len(mask.axes) == 2 or "Q" in mask.axes or shared != mask.axes:
        return mask.data
    return mask.data[tuple(slice(None) if a in shared else None for a in image.axes)]


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not zarrs.is_zarr(path)


def _images_in(folder: Path) -> list[Path]:
    return [
        path
        for path in sorted(folder.iterdir())
        if formats.is_image(path) and not path.name.startswith(".")
    ]
