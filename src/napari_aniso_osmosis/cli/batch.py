"""Correct files, one after another, whatever becomes of each."""

import sys
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..errors import coordinates, explain
from ..files import formats
from ..files.stored import Fact, Stored
from ..files.tables import Table, write_table
from ..image.planes import Planes
from ..run.run import Run
from ..settings import Settings, history
from .command import Command, Surveyed
from .fitting import fitted, named_channels
from .flags import FLAGS
from .folders import Sources, is_folder
from .masks import Masks
from .progress import following, showing_progress

_OTHER_IMAGES = ".bmp", ".gif", ".webp", ".h5", ".nii"
_FOR_IMAGEJ = "ImageJ cannot open floats as RGB. For that, pass --composite."
_TURNED = "The file says to show it turned. Masks and results are in its stored order."


@dataclass(frozen=True)
class Output:
    """Where the results go, and in what form."""

    path: Path
    suffix: str | None
    dtype: str | None
    composite: bool
    overwrite: bool
    table: Path | None


@dataclass(frozen=True)
class Batch:
    """What the command line asked for. `saved` and `flags` make the settings."""

    command: Command
    inputs: Sequence[Path]
    series: Sequence[str]
    output: Output
    saved: Settings[Any] | None
    flags: dict[str, Any]
    _tables: list[Table] = field(default_factory=list)
    _said: set[str] = field(default_factory=set)  # what is told once for all files

    def run(self) -> int:
        """Correct every image, and return how many failed."""
        masks = Masks(self.command.mask, self.command.most_paint)
        own = [it for it in (self.command.mask, *self.command.inputs) if it]
        sources = Sources(self.inputs, own)
        taken = sources.files | {
            it.resolve() for it in [*masks.paths, *self.command.inputs]
        }
        for path in filter(None, [self.output.table, *self.command.outputs]):
            self._check_free(path, taken)
            taken.add(path.resolve())
        for note in sources.notes:
            print(note, file=sys.stderr)
        with closing(self._surveyed(sources.paths)) as images:
            if news := self.command.survey(images):
                print(news)
        failed, total = 0, len(sources.paths)
        style = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]{postfix}"
        with self._tabling(), tqdm(total=total, bar_format=style) as bar:
            for done, source in enumerate(sources.paths):
                try:
                    target = self._target(source, sources.stem(source), taken)
                    news = self._correct(source, masks, target, bar)
                    taken.add(target.resolve())
                    bar.write(f"{source} -> {target}: {news}")
                except Exception as error:
                    failed += 1
                    text = " ".join(
                        [explain(error, FLAGS), *getattr(error, "__notes__", ())]
                    )
                    bar.write(f"error: {source}: {text}", file=sys.stderr)
                bar.update(done + 1 - bar.n)
        if failed:
            print(f"{failed} of {total} files failed.", file=sys.stderr)
        self.command.finish()
        return failed

    def _surveyed(self, paths: Sequence[Path]) -> Generator[Surveyed, None, None]:
        """Yield each image that can be read. The others get their error later."""
        with tqdm(paths, "Sampling frames", unit="file") as bar, showing_progress(bar):
            for source in bar:
                with suppress(Exception):
                    images = _chosen(formats.read_all(source), self.series)
                    among = len(paths) * len(images)
                    for image in images:
                        if not image.not_light:
                            planes = Planes(image.data, self._settings(image))
                            yield Surveyed(planes, image.channel_names, among)

    @contextmanager
    def _tabling(self) -> Iterator[None]:
        """Write the gains of the finished files, also after an interruption."""
        try:
            yield
        finally:
            if self.output.table and self._tables:
                write_table(self.output.table, self._tables)

    def _target(self, source: Path, stem: str, taken: set[Path]) -> Path:
        if is_folder(source):
            raise ValueError("The folder holds no image. Subfolders are not searched.")
        target = self.output.path
        is_file = formats.is_image(target) or target.suffix.lower() in _OTHER_IMAGES
        if is_file and not is_folder(target):
            if len(self.inputs) > 1 or is_folder(self.inputs[0]):
                raise ValueError(f"{target} is one file. For several, give a folder.")
        else:
            suffix = self.output.suffix or ("zarr" if source.is_dir() else "tif")
            stem = stem.removesuffix(".ome") if suffix.startswith("ome") else stem
            target = target / f"{stem}.{suffix}"
        if self.output.composite and target.suffix.lower() not in formats.TIFF:
            raise ValueError(f"--composite is a layout of TIFF, and {target} is none.")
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
        if target.exists() and not self.output.overwrite:
            raise FileExistsError(f"{target} exists. Pass --overwrite to replace it.")

    def _correct(self, source: Path, masks: Masks, target: Path, bar: tqdm) -> str:
        """Correct all images of a file, holding one at a time. Return what to tell."""
        images = _chosen(formats.read_all(source), self.series)
        count, start = len(images), bar.n
        dtypes, once = [], set()
        for image in images:  # Refuse before any work.
            with _naming(image):
                if image.not_light:
                    raise ValueError(image.not_light)
                dtypes.append(formats.output_type(target, image, self.output.dtype))
            if formats.is_float_colour(target, image, dtypes[-1]):
                once |= set() if self.output.composite else {_FOR_IMAGEJ}
            if Fact.ORIENTATION in image.extras:
                once.add(_TURNED)
        notes: list[str] = []
        lines: list[str] = []
        tables: list[Table] = []

        def results() -> Iterator[tuple[Stored, np.dtype | None]]:
            for done, dtype in enumerate(dtypes):
                image = images.pop(0)
                with _naming(image), showing_progress(bar):
                    run = self._start(source, image, masks, notes)
                with following(bar, run, start + done / count, 0.9 / count):
                    with _naming(image):
                        deque(run.finish(), maxlen=0)
                    yield _result(image, run, notes), dtype
                # Only now is it known what a lazy image gave as it was written.
                report, names = run.report(), {"file": str(source)}
                names |= {"series": image.series} if image.series else {}
                rows = {key: [it] * len(report.gains) for key, it in names.items()}
                tables.append(rows | run.table())
                said = " ".join(filter(None, [report.listed(), report.summary(FLAGS)]))
                lines.append(f"\n  {image.series}: {said}" if image.series else said)

        rounded, lost = formats.write_all(
            target, results(), composite=self.output.composite
        )
        self._tables.extend(tables)
        notes += [
            *rounded,
            formats.not_kept(lost - self._said),
            *sorted(once - self._said),
        ]
        self._said.update(lost, once)
        told = list(dict.fromkeys(filter(None, notes)))
        if lines[0].startswith("\n"):
            return " ".join([f"{count} series.", *told]) + "".join(lines)
        return " ".join(filter(None, [*lines, *told]))

    def _start(
        self, source: Path, image: Stored, masks: Masks, notes: list[str]
    ) -> Run:
        settings = self._settings(image)
        mask, assumed = masks.of(source, image)
        notes += [*image.notes, *assumed]
        planes = Planes(image.data, settings, mask)
        return Run(planes, self.command.estimate(planes, image.channel_names))

    def _settings(self, image: Stored) -> Settings[Any]:
        usual = Settings.of(self.command.kind, dark_level=self.command.dark_level)
        return fitted(image, self.saved, usual, self.flags)


def _chosen(images: list[Stored], wanted: Sequence[str]) -> list[Stored]:
    """Return the series with these numbers, names or paths, or in these wells."""
    if not wanted:
        return images

    def names(image: Stored) -> set[str]:
        return {image.series or "0", image.series.rpartition("/")[0], image.name}

    if unknown := set(wanted).difference(*map(names, images)):
        there = [it.series or "0" for it in images]
        listed = ", ".join(there if len(there) < 9 else [*there[:3], "...", there[-1]])
        raise ValueError(f"It has no series {min(unknown)}. Give --series of {listed}.")
    chosen = [image for image in images if not names(image).isdisjoint(wanted)]
    return chosen if len(chosen) > 1 else [replace(chosen[0], series="")]


@contextmanager
def _naming(image: Stored) -> Iterator[None]:
    """Say in which of several images an error arose."""
    try:
        yield
    except Exception as error:
        if image.series:
            error.add_note(
                f"That is in series {image.series}. --series takes only some."
            )
        raise


def _result(image: Stored, run: Run, notes: list[str]) -> Stored:
    settings = run.planes.settings
    record = history.after(image.settings, settings.to_json())
    result = replace(image, data=run.picture(), settings=record)
    result.alpha = bool(settings.axes.alpha)
    result.axes = named_channels(image, settings.axes.channel_axis)
    if result.alpha:
        notes.append("The last channel was passed through as alpha.")
    if plane := settings.axes.plane:
        notes.append(f"As saved, only plane {coordinates(plane)} changed.")
    return result
