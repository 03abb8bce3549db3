"""Correct files, one after another, whatever becomes of each."""

import sys
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from napari_aniso_osmosis.core.errors import explain
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.steps import relocated
from napari_aniso_osmosis.files.stored import Fact, Stored
from napari_aniso_osmosis.files.tables import Table, write_table
from napari_aniso_osmosis.pipeline.run import Run

from .command import Surveyed
from .flags import FLAGS
from .folders import Sources, is_folder
from .progress import following, showing_progress
from .step import BatchStep
from .tile_scans import scan_corners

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
    """What the command line asked for: some steps, one after another, on each image."""

    steps: Sequence[BatchStep]
    inputs: Sequence[Path]
    series: Sequence[str]
    output: Output
    _tables: list[Table] = field(default_factory=list)
    _said: set[str] = field(default_factory=set)  # what is told once for all files

    def run(self) -> int:
        """Correct every image, and return how many failed."""
        commands = [step.command for step in self.steps]
        own = [
            path
            for command in commands
            for path in (command.mask, *command.inputs)
            if path
        ]
        masks = [path for step in self.steps for path in step.masks.paths]
        sources = Sources(self.inputs, own)
        taken = sources.files | {
            path.resolve() for path in [*masks, *own] if not is_folder(path)
        }
        outputs = [path for command in commands for path in command.outputs]
        for path in filter(None, [self.output.table, *outputs]):
            self._check_free(path, taken)
            taken.add(path.resolve())
        for note in sources.notes:
            print(note, file=sys.stderr)
        for done, command in enumerate(commands):
            with closing(self._surveyed(sources.paths, done)) as images:
                if news := command.survey(images):
                    print(news)
        failed, total = 0, len(sources.paths)
        style = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]{postfix}"
        with self._tabling(), tqdm(total=total, bar_format=style) as bar:
            for done, source in enumerate(sources.paths):
                try:
                    target = self._target(source, sources.stem(source), taken)
                    news = self._correct(source, target, bar)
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
        for command in commands:
            command.finish()
        return failed

    def _surveyed(
        self, paths: Sequence[Path], done: int
    ) -> Generator[Surveyed, None, None]:
        """Yield each image after so many steps. One that fails gets its error later."""
        with tqdm(paths, "Sampling frames", unit="file") as bar, showing_progress(bar):
            for source in bar:
                with suppress(Exception):
                    images = self._read(source)
                    among = len(paths) * len(images)
                    yield from self._after_steps(source, images, done, among)

    def _read(self, source: Path) -> list[Stored]:
        """Read the chosen images. A mask is drawn on a whole scan, and not on tiles."""
        commands = [step.command for step in self.steps]
        keep_tiles = any(command.takes_tiles for command in commands)
        keep_tiles &= not any(command.mask for command in commands)
        return _chosen(formats.read_all(source, keep_tiles=keep_tiles), self.series)

    def _after_steps(
        self, source: Path, images: list[Stored], done: int, among: int
    ) -> Iterator[Surveyed]:
        corners = scan_corners(images)
        for image in images:
            if image.not_light:
                continue
            for step in self.steps[:done]:
                deque((run := step.start(source, image, [])).finish(), 0)
                image = step.result(image, run, source, [])
            planes = Planes(image.data, self.steps[done].settings(image))
            yield Surveyed(planes, image.channel_names, among, image.series, corners)

    def _survey_scan(self, source: Path, images: list[Stored]) -> None:
        """Show a file's tiles to each step, or show it that the file has none."""
        tiles = [] if scan_corners(images) is None else images
        for done, step in enumerate(self.steps):
            if step.command.takes_tiles:
                surveyed = self._after_steps(source, tiles, done, len(tiles))
                step.command.survey_scan(surveyed)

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

    def _correct(self, source: Path, target: Path, bar: tqdm) -> str:
        """Correct all images of a file, holding one at a time. Return what to tell."""
        images = self._read(source)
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
        with showing_progress(bar):
            self._survey_scan(source, images)
        notes: list[str] = []
        lines: list[str] = []
        tables: list[Table] = []

        def results() -> Iterator[tuple[Stored, np.dtype | None]]:
            for done, dtype in enumerate(dtypes):
                image, runs = images.pop(0), []
                image.settings = relocated(image.settings, source, target)
                share = 0.9 / count / len(self.steps)
                for at, step in enumerate(self.steps):
                    with _naming(image), showing_progress(bar):
                        runs.append(run := step.start(source, image, notes))
                    with following(bar, run, start + done / count + at * share, share):
                        with _naming(image):
                            deque(run.finish(), maxlen=0)
                        image = step.result(image, run, target, notes)
                        if step is self.steps[-1]:
                            yield image, dtype
                # Only now is it known what a lazy image gave as it was written.
                tables.extend(_tables(source, image.series, runs))
                reports = [run.report() for run in runs]
                texts = ([report.listed(), report.summary(FLAGS)] for report in reports)
                said = " ".join(filter(None, chain(*texts)))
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
        messages = list(dict.fromkeys(filter(None, notes)))
        if lines[0].startswith("\n"):
            return " ".join([f"{count} series.", *messages]) + "".join(lines)
        return " ".join(filter(None, [*lines, *messages]))


def _chosen(images: list[Stored], wanted: Sequence[str]) -> list[Stored]:
    """Return the series with these numbers, names or paths, or in these wells."""
    if not wanted:
        return images

    def names(image: Stored) -> set[str]:
        return {image.series or "0", image.series.rpartition("/")[0], image.name}

    if unknown := set(wanted).difference(*map(names, images)):
        there = [image.series or "0" for image in images]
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


def _tables(source: Path, series: str, runs: list[Run]) -> Iterator[Table]:
    """Yield each step's gains, with columns that say what they are of."""
    for number, run in enumerate(runs, 1):
        names: dict[str, Any] = {"file": str(source)}
        names |= {"series": series} if series else {}
        names |= {"step": number} if len(runs) > 1 else {}
        table = run.table()
        yield {
            key: [label] * len(table["gain"]) for key, label in names.items()
        } | table
