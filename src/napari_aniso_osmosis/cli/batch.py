"""Correct files, one after another, whatever becomes of each."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from napari_aniso_osmosis.core.errors import explain
from napari_aniso_osmosis.core.experiment import Experiment
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.fields import write_fields
from napari_aniso_osmosis.files.scans import corners_on_stage
from napari_aniso_osmosis.files.steps import relocated
from napari_aniso_osmosis.files.stored import Fact, Stored
from napari_aniso_osmosis.files.tables import Table, write_table
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.pipeline.chain import Chain
from napari_aniso_osmosis.pipeline.run import Run

from .folders import Sources, is_folder
from .progress import following, showing_progress, showing_survey
from .step import BatchStep, Origin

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
    _saved_fields: set[Path] = field(default_factory=set)
    _opened: dict[Path, list[Stored]] = field(default_factory=dict)  # the latest file
    _said: set[str] = field(default_factory=set)  # what is told once for all files

    def run(self) -> int:
        """Correct every image, and return how many failed."""
        own = [path for step in self.steps for path in step.inputs]
        masks = [path for step in self.steps for path in step.masks.paths]
        sources = Sources(self.inputs, own)
        taken = sources.files | {
            path.resolve() for path in [*masks, *own] if not is_folder(path)
        }
        outputs = [step.save_field for step in self.steps]
        for path in filter(None, [self.output.table, *outputs]):
            self._check_free(path, taken)
            taken.add(path.resolve())
        for note in sources.notes:
            print(note, file=sys.stderr)
        chain = self._surveyed(sources.paths)
        failed, total = 0, len(sources.paths)
        style = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]{postfix}"
        with self._tabling(), tqdm(total=total, bar_format=style) as bar:
            for done, source in enumerate(sources.paths):
                try:
                    target = self._target(source, sources.stem(source), taken)
                    news = self._correct(chain, done, source, target, bar)
                    self._save_fields(chain)
                    taken.add(target.resolve())
                    bar.write(f"{source} -> {target}: {news}")
                except Exception as error:
                    failed += 1
                    text = " ".join(
                        [
                            explain(error, self.steps[-1].terms),
                            *getattr(error, "__notes__", ()),
                        ]
                    )
                    bar.write(f"error: {source}: {text}", file=sys.stderr)
                bar.update(done + 1 - bar.n)
        if failed:
            print(f"{failed} of {total} files failed.", file=sys.stderr)
        for path in filter(None, outputs):
            if path not in self._saved_fields:
                raise ValueError(f"No image gave fields, so {path} was not written.")
        return failed

    def _surveyed(self, paths: Sequence[Path]) -> Chain:
        """Let the steps that pool the images look at all, and tell what they find."""
        experiment = Experiment([partial(self._recordings, path) for path in paths])
        with showing_survey():
            chain = Chain(experiment, [step.for_chain() for step in self.steps])
        for at, step in enumerate(self.steps):
            chain.lights[at].shares_field = bool(step.save_field)
            report = Report([*step.findings, *chain.take_findings(at)])
            if news := report.summary(step.terms, most=None):
                print(news)
        self._save_fields(chain)
        return chain

    def _save_fields(self, chain: Chain) -> None:
        for step, lights in zip(self.steps, chain.lights, strict=True):
            path = step.save_field
            if path and lights.field and path not in self._saved_fields:
                write_fields(path, lights.field)
                self._saved_fields.add(path)

    def _read(self, source: Path) -> list[Stored]:
        """Read the chosen images. A mask is drawn on a whole scan, and not on tiles."""
        if source not in self._opened:
            keep_tiles = any(step.correction.takes_tiles for step in self.steps)
            keep_tiles &= not any("mask" in step.files for step in self.steps)
            self._opened.clear()
            images = formats.read_all(source, keep_tiles=keep_tiles)
            self._opened[source] = _chosen(images, self.series)
        return self._opened[source]

    def _recordings(self, source: Path) -> Iterator[Recording]:
        images = [image for image in self._read(source) if not image.not_light]
        for image, corner in zip(images, corners_on_stage(images), strict=True):
            yield Recording(
                image.data,
                image.axes,
                image.channel_names,
                corner,
                history.offsets_of(image.settings),
                among=len(images),
                origin=Origin(source, image, []),
            )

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

    def _correct(
        self, chain: Chain, number: int, source: Path, target: Path, bar: tqdm
    ) -> str:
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
        notes: list[str] = []
        lines: list[str] = []
        tables: list[Table] = []

        def results() -> Iterator[tuple[Stored, np.dtype | None]]:
            each_image = chain.runs(number)
            for done, (image, dtype) in enumerate(zip(images, dtypes, strict=True)):
                with _naming(image), showing_progress(bar):
                    runs = next(each_image)
                with following(bar, runs[-1], start + done / count, 0.9 / count):
                    with _naming(image):
                        runs[-1].complete()
                    record = relocated(image.settings, source, target)
                    result = replace(image, data=runs[-1].picture(), settings=record)
                    notes.extend(runs[-1].planes.recording.origin.notes)
                    for step, run in zip(self.steps, runs, strict=True):
                        result = step.result(result, run, target, notes)
                    yield result, dtype
                # Only now is it known what a lazy image gave as it was written.
                tables.extend(_tables(source, image.series, runs))
                said = " ".join(_told(self.steps, runs))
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


def _told(steps: Sequence[BatchStep], runs: Sequence[Run]) -> Iterator[str]:
    for step, run in zip(steps, runs, strict=True):
        report = run.report()
        yield from filter(None, [report.listed(), report.summary(step.terms)])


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
