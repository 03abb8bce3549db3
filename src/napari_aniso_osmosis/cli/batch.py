"""Correct files, one after another, whatever becomes of each."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..errors import coordinates, explain
from ..files import formats
from ..files.stored import Stored
from ..files.tables import Table, write_table
from ..image.planes import Planes
from ..run.run import Run
from ..settings import Settings
from .commands import Command
from .flags import FLAGS
from .folders import images_in, is_folder
from .masks import Masks

_OTHER_IMAGES = ".bmp", ".gif", ".webp", ".h5", ".nii", ".czi"


@dataclass(frozen=True)
class Batch:
    """What the command line asked for. `saved` and `flags` make the settings."""

    command: Command
    inputs: Sequence[Path]
    output: Path
    saved: Settings[Any] | None
    flags: dict[str, Any]
    suffix: str | None
    dtype: str | None
    overwrite: bool
    table: Path | None
    _tables: list[Table] = field(default_factory=list)

    def run(self) -> int:
        """Correct every image, and return how many failed."""
        sources = list(self._sources())
        masks = Masks(self.command.mask, self.command.most_paint)
        taken = {it.resolve() for it in [*sources, *masks.paths, *self.command.inputs]}
        for path in filter(None, [self.table, *self.command.outputs]):
            self._check_free(path, taken)
            taken.add(path.resolve())
        failed = 0
        style = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]"
        with self._tabling(), tqdm(total=len(sources), bar_format=style) as bar:
            for done, source in enumerate(sources):
                try:
                    target = self._target(source, taken)
                    news = self._correct(source, masks, target, bar)
                    taken.add(target.resolve())
                    bar.write(f"{source} -> {target}: {news}")
                except Exception as error:
                    failed += 1
                    text = explain(error, FLAGS)
                    bar.write(f"error: {source}: {text}", file=sys.stderr)
                bar.update(done + 1 - bar.n)
        if failed:
            print(f"{failed} of {len(sources)} files failed.", file=sys.stderr)
        return failed

    @contextmanager
    def _tabling(self) -> Iterator[None]:
        """Write the gains of the finished files, also after an interruption."""
        try:
            yield
        finally:
            if self.table and self._tables:
                write_table(self.table, self._tables)

    def _sources(self) -> Iterator[Path]:
        own = [it.resolve() for it in (self.command.mask, *self.command.inputs) if it]
        for path in self.inputs:
            if not is_folder(path):
                yield path
                continue
            found = [it for it in images_in(path) if it.resolve() not in own]
            yield from found or [path]

    def _target(self, source: Path, taken: set[Path]) -> Path:
        if is_folder(source):
            raise ValueError("The folder holds no image. Subfolders are not searched.")
        target = self.output
        is_file = formats.is_image(target) or target.suffix.lower() in _OTHER_IMAGES
        if is_file and not is_folder(target):
            if len(self.inputs) > 1 or is_folder(self.inputs[0]):
                raise ValueError(f"{target} is one file. For several, give a folder.")
        else:
            suffix = self.suffix or ("zarr" if source.is_dir() else "tif")
            target = target / f"{source.stem}.{suffix}"
        self._check_free(target, taken)
        return target

    def _check_free(self, target: Path, taken: set[Path]) -> None:
        real = target.resolve()
        if not taken.isdisjoint(real.parents) or any(
            path.is_relative_to(real) for path in taken
        ):
            raise FileExistsError(
                f"{target} is an input or another result. Choose another output."
            )
        if target.exists() and not self.overwrite:
            raise FileExistsError(f"{target} exists. Pass --overwrite to replace it.")

    def _correct(self, source: Path, masks: Masks, target: Path, bar: tqdm) -> str:
        image = formats.read(source)
        dtype = formats.output_type(target, image, self.dtype)
        settings = self._settings(image)
        mask, assumed = masks.of(source, image)
        planes, before = Planes(image.data, settings, mask), bar.n
        run = Run(planes, self.command.estimate(planes))
        for share in run.finish():
            bar.update(before + 0.9 * share - bar.n)
        result = replace(image, data=run.picture(), settings=settings.to_json())
        result.alpha = bool(settings.axes.alpha)
        result.axes = _named_channels(image, settings.axes.channel_axis)
        if result.alpha:
            image.notes.append("The last channel was passed through as alpha.")
        notes = [
            *image.notes,
            *assumed,
            *formats.write(target, result, dtype),
        ]
        if plane := settings.axes.plane:
            notes.append(f"As saved, only plane {coordinates(plane)} changed.")
        report, table = run.report(), run.table()
        self._tables.append({"file": [str(source)] * len(report.gains), **table})
        return " ".join(filter(None, [report.listed(), report.summary(FLAGS), *notes]))

    def _settings(self, image: Stored) -> Settings[Any]:
        """Return the saved settings with the flags. A file's own axes prevail."""
        saved = self.saved or Settings.of(
            self.command.kind, dark_level=self.command.dark_level
        )
        axes, flags = image.axes, dict(self.flags)
        if "channel_axis" not in flags:
            flags["channel_axis"] = self._channel_axis(axes)
        flags.setdefault("alpha", image.alpha)
        letters = "ZYX"[-flags.get("spatial_ndim", saved.axes.spatial_ndim) :]
        if len(letters) != saved.axes.spatial_ndim:
            flags |= {"spacing": None, "spatial_axes": None}
        named = set(letters) <= set(axes) and "Q" not in axes
        if (
            named
            and not saved.axes.spatial_axes
            and not axes.rstrip("SC").endswith(letters)
        ):
            flags["spatial_axes"] = [axes.index(letter) for letter in letters]
        order = sorted(letters, key=axes.find)
        if len(letters) == 3 and set(letters) <= set(image.sizes):
            flags["spacing"] = [
                image.micrometres(a) or image.sizes[a][0] for a in order
            ]
        return saved.updated(**flags)

    def _channel_axis(self, axes: str) -> int | None:
        saved = self.saved
        if "S" in axes:
            return -1 if axes[-1] == "S" else axes.index("S")
        if "C" in axes:
            # Channels that were tuned as separate planes stay so.
            levels = self.flags.get("dark_level", saved and saved.camera.dark_level)
            apart = (
                saved
                and saved.axes.channel_axis is None
                and not isinstance(levels, tuple | str)
            )
            return None if apart else axes.index("C")
        axis = saved.axes.channel_axis if saved and "Q" in axes else None
        return None if axis == -1 else axis


def _named_channels(image: Stored, axis: int | None) -> str:
    """Return the axes, with the channels where the user says, if they were guessed."""
    axes = image.axes
    if axis is None or "Q" not in axes or "S" in axes or "C" in axes:
        return axes
    letters = list("YX".rjust(len(axes) - 1, "Q"))
    letters.insert(axis % len(axes), "S" if axis % len(axes) == len(letters) else "C")
    return "".join(letters)
