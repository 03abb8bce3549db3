"""Correct files, one after another, whatever becomes of each."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from napari_aniso_osmosis.core.errors import explain
from napari_aniso_osmosis.core.experiment import Experiment
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.files import folders, formats
from napari_aniso_osmosis.files.fields import (
    fingerprint,
    has_fingerprint,
    read_fields,
    write_fields,
)
from napari_aniso_osmosis.files.folders import Member, Stack, is_folder
from napari_aniso_osmosis.files.folders.sources import (
    OpenStack,
    name_of,
    sampled,
    sharing_light,
)
from napari_aniso_osmosis.files.scans import chosen_series
from napari_aniso_osmosis.files.steps import already_through, read_steps, relocated
from napari_aniso_osmosis.files.stored import Fact, Stored
from napari_aniso_osmosis.files.tables import Table, read_table, write_table
from napari_aniso_osmosis.pipeline.chain import Chain
from napari_aniso_osmosis.pipeline.run import Run

from . import resuming
from .progress import following, showing_progress, showing_survey
from .step import BatchStep, Origin
from .targets import Output, Targets

_FOR_IMAGEJ = "ImageJ cannot open floats as RGB. For that, pass --composite."
_TURNED = "The file says to show it turned. Masks and results are in its stored order."
_BAR = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]{postfix}"
_Paths = dict[tuple[int, ...], Path]
_NAMED = 8  # files that a note names


class _CorrectedAlready(Exception):
    """An image has been through all the steps that are to be repeated."""


class Batch:
    """What the command line asked for: some steps, one after another, on each image.

    Making it says what was understood of the inputs. The command's `own` files, such as
    its settings, are read too.
    """

    def __init__(
        self,
        steps: Sequence[BatchStep],
        inputs: Sequence[Path],
        output: Output,
        series: Sequence[str],
        pattern: str | None,
        own: Sequence[Path],
    ) -> None:
        self._steps, self._output, self._series = steps, output, series
        self._inputs = inputs
        used = [path for step in steps for path in step.inputs]
        self._used = [file for path in used for file in _files_of(path)]
        self._own = [*own, *self._used]
        self._saved = [step.save_field for step in steps if step.save_field]
        aside = [*used, *self._saved, output.path, *filter(None, [output.table])]
        aside += [path for path in own if not formats.is_image(path)]
        self._along = max((step.stacks_along for step in steps), key=len)
        self._contents = folders.understand(
            inputs,
            pattern,
            aside,
            as_series="T" in self._along,
            by_pixels=bool(self._along) or any(it.correction.own_field for it in steps),
        )
        self._tables: list[Table] = []
        self._saved_fields: set[Path] = set()
        self._opened: tuple[Stack, OpenStack] | None = None  # the latest
        self._said: set[str] = set()  # what is told once for all files
        self._labels: Sequence[str] = ()  # by which lone channels go
        self._failed = 0
        self._tell_contents()

    def _tell_contents(self) -> None:
        contents = self._contents
        if not contents.members:
            raise ValueError(f"{self._inputs[0]} holds no image. Check the path.")
        if len(self._inputs) > 1 or is_folder(self._inputs[0]):
            print(folders.described(contents), flush=True)
        notes = [*contents.notes, folders.doubted(contents, "--pattern")]
        skipped = sorted({*contents.unknown, *contents.companions} - {*self._copied})
        if skipped:
            names = [path.name for path in skipped[:_NAMED]]
            more = f" and {len(skipped) - _NAMED:,} more" * (len(skipped) > _NAMED)
            where = f" in {self._inputs[0]}" * (len(self._inputs) == 1)
            notes.append(f"Skipped{where}, as no known image: {', '.join(names)}{more}")
        for note in filter(None, notes):
            print(note, file=sys.stderr)

    @property
    def _copied(self) -> list[Path]:
        """The index files and the like, if the results keep their inputs' names."""
        keeps_names = self._contents.is_structured and not self._output.is_file
        return [*self._contents.companions] * keeps_names

    def check(self) -> int:
        """Name the files that were found to be unreadable, and return how many."""
        errors = [it.header.error for it in self._contents.members if it.header.error]
        for error in errors:
            print(f"error: {error}", file=sys.stderr)
        return len(errors)

    def run(self) -> int:
        """Correct every image that is not done yet, and return how many failed."""
        self._targets = Targets(self._output, self._inputs, self._contents, self._own)
        groups = self._groups()
        self._made_from = self._digests(groups)
        done = {
            id(stack) for group in groups for stack in group if self._is_done(stack)
        }
        self._claim_other_outputs(
            [it for group in groups for it in group if id(it) in done]
        )
        sizes = {id(it): len(it.members) for group in groups for it in group}
        if skipped := sum(map(sizes.__getitem__, done)):
            print(f"Skipped {skipped:,} that an earlier run has done in just this way.")
        total = sum(sizes.values())
        for companion in self._copied:
            with self._failing(companion):
                self._targets.copy(companion)
        with self._tabling(), ExitStack() as stack:
            bar = cache(
                lambda: stack.enter_context(
                    tqdm(total=total, initial=skipped, bar_format=_BAR)
                )
            )
            for group in groups:
                if left := [at for at, it in enumerate(group) if id(it) not in done]:
                    chain = self._surveyed(group, named=len(groups) > 1)
                    for at in left:
                        self._do(chain, at, group[at], bar())
        if self._failed:
            print(f"{self._failed} of {total} files failed.", file=sys.stderr)
        for path in self._saved:
            if path not in self._saved_fields:
                raise ValueError(f"No image gave fields, so {path} was not written.")
        return self._failed

    def _groups(self) -> list[list[Stack]]:
        """Return the stacks, in the groups that may share a light."""
        members = self._contents.members
        known = [step.uses.get("field") for step in self._steps]
        has_several = any(
            isinstance(field, FlatField) and len(field.by_channel()[0]) > 1
            for field in known
        )
        channels = self._contents.channels
        self._labels = channels * (has_several or len(channels) > 1)
        if self._labels and (any(known) or self._saved):
            for member in members:
                if member.is_odd and not member.header.error:
                    print(f"{member.path}: left out, as it is unlike the other frames.")
            members = [it for it in members if not it.is_odd or it.header.error]
        stacks = folders.stacks_of(members, self._along)
        if not self._saved:
            return sharing_light(stacks)
        if len(names := {it.place.acquisition for it in members if not it.is_odd}) > 1:
            text = f"--save-fields gives one field to {len(names)} acquisitions"
            remedy = "Unless they had the same light, run each on its own."
            if any(len(member.within.parts) > 1 for member in members):
                raise ValueError(
                    f"{text}. Run each on its own, or leave that flag out."
                )
            print(f"{text}. {remedy}", file=sys.stderr)
        return [stacks]

    def _digests(self, groups: list[list[Stack]]) -> dict[Path, str]:
        """Return, for each file, the digest of all that decides its result."""
        output = self._output
        steps = resuming.digest(
            [(it.correction.name, it.usual.values(), it.flags) for it in self._steps],
            (self._series, output.dtype, output.composite, self._labels),
            files=self._used,
        )
        pools = bool(self._saved) or any(it.for_chain().pools for it in self._steps)
        digests = {}
        for group in groups:
            every = [member for stack in group for member in stack.members.values()]
            shared = pools and resuming.digest(
                [member.place.channel for member in every],
                files=(member.path for member in every),
            )
            for stack in group:
                members = stack.members.values()
                paths = [
                    p for it in members for p in (it.path, *sorted(it.header.linked))
                ]
                own = resuming.digest(steps, shared, files=paths)
                for it in members:
                    digests[it.path] = resuming.digest(
                        own, it.path.name, it.place.channel
                    )
        return digests

    def _is_done(self, stack: Stack) -> bool:
        if self._output.overwrite or self._output.is_file:
            return False
        with suppress(ValueError, FileExistsError):  # Its turn will say what is wrong.
            members = stack.members.values()
            targets = {self._targets.of(it): self._made_from[it.path] for it in members}
            if all(resuming.is_done(*pair) for pair in targets.items()):
                for target in targets:
                    self._targets.require_harmless(target)
                    self._targets.written(target)
                return True
        return False

    def _claim_other_outputs(self, done: list[Stack]) -> None:
        """Check the table and the field. A resumed run goes on with those it left."""
        table, resumed = (
            self._output.table,
            [it for stack in done for it in stack.members.values()],
        )
        for path in filter(None, [table, *self._saved]):
            check = (
                self._targets.require_harmless
                if resumed
                else self._targets.require_free
            )
            check(path)
            self._targets.reserve(path)
        if resumed and table and table.exists():
            self._tables.append(self._earlier_gains(table, resumed))
        for step in self._steps:
            if resumed and step.save_field and step.save_field.exists():
                step.uses["field"] = read_fields(step.save_field)
                self._require_field_of_results(step, step.save_field, resumed)
                self._saved_fields.add(step.save_field)

    def _earlier_gains(self, path: Path, done: list[Member]) -> Table:
        """Return the rows of the finished files."""
        with suppress(ValueError, IndexError, KeyError):
            table, names = read_table(path), {str(member.path) for member in done}
            if set(table["file"]) <= {str(it.path) for it in self._contents.members}:
                kept = [name in names for name in table["file"]]
                return {key: [*compress(own, kept)] for key, own in table.items()}
        raise FileExistsError(f"{path} exists, and is of other files. Choose another.")

    def _require_field_of_results(
        self, step: BatchStep, path: Path, done: list[Member]
    ) -> None:
        """Refuse to go on with another field than the finished results had."""
        known = (read_steps(self._targets.of(it))[-1].fingerprint for it in done)
        then = next(filter(None, known), None)
        if then and not has_fingerprint(step.uses["field"], then):
            raise FileExistsError(
                f"{path} is not the field of the finished results. Pass --overwrite to "
                "make them all anew."
            )

    def _surveyed(self, group: Sequence[Stack], *, named: bool) -> Chain:
        """Let the steps that pool the images look at them, and tell what they find."""
        sources = [partial(self._recordings, stack) for stack in group]
        with showing_survey():
            chain = Chain(
                Experiment(sources, sampled=sampled(group)),
                [step.for_chain() for step in self._steps],
            )
        for at, step in enumerate(self._steps):
            chain.lights[at].shares_field = bool(step.save_field)
            report = Report(chain.take_findings(at))
            if news := report.summary(step.terms, most=None):
                tqdm.write(f"{name_of(group)}: " * named + news)
        self._save_fields(chain)
        return chain

    def _save_fields(self, chain: Chain) -> None:
        for step, lights in zip(self._steps, chain.lights, strict=True):
            path = step.save_field
            if path and lights.field and path not in self._saved_fields:
                write_fields(path, lights.field)
                self._saved_fields.add(path)
            if (path or step.files.get("field")) and not step.fingerprint:
                field = lights.field if path else step.uses.get("field")
                step.fingerprint = fingerprint(field) if field else ()

    def _read(self, stack: Stack) -> OpenStack:
        if not self._opened or self._opened[0] is not stack:
            self._opened = None  # That frees its memory first.
            self._opened = stack, OpenStack(stack, self._images)
        return self._opened[1]

    def _images(self, source: Path) -> list[Stored]:
        """Read the chosen images. A mask is drawn on a whole scan, and not on tiles."""
        keep_tiles = any(step.correction.takes_tiles for step in self._steps)
        keep_tiles &= not any("mask" in step.files for step in self._steps)
        images = formats.read_all(source, keep_tiles=keep_tiles)
        done = [
            bool(
                it.recorded and already_through(source, images[0].settings, it.recorded)
            )
            for it in self._steps
        ]
        if all(done):
            raise _CorrectedAlready
        if any(done):
            command = self._steps[done.index(True)].correction.command
            raise ValueError(
                f'It has been through "{command}" already, which would be done a '
                "second time. Give the raw image, or run the other steps' commands."
            )
        return chosen_series(images, self._series)

    def _recordings(self, stack: Stack) -> Iterator[Recording]:
        opened = self._read(stack)
        for recording in opened.recordings(self._labels):
            acquisition = "" if self._saved else recording.acquisition
            origin = Origin(opened.path, recording.origin, [])
            yield replace(recording, origin=origin, acquisition=acquisition)

    @contextmanager
    def _tabling(self) -> Iterator[None]:
        """Write the gains of the finished files, also after an interruption."""
        try:
            yield
        finally:
            if self._output.table and self._tables:
                write_table(self._output.table, self._tables)

    @contextmanager
    def _failing(self, source: Path, count: int = 1) -> Iterator[None]:
        """Tell of an error in the enclosed work on some files, and go on."""
        try:
            yield
        except _CorrectedAlready:
            tqdm.write(
                f"{source}: left out, as it has been through these steps already."
            )
        except Exception as error:
            self._failed += count
            notes = getattr(error, "__notes__", ())
            text = " ".join([explain(error, self._steps[-1].terms), *notes])
            tqdm.write(f"error: {source}: {text}", file=sys.stderr)

    def _do(self, chain: Chain, number: int, stack: Stack, bar: tqdm) -> None:
        members, end = stack.members, bar.n + len(stack.members)
        first = next(iter(members.values()))
        with self._failing(first.path, len(members)):
            targets = {at: self._targets.of(member) for at, member in members.items()}
            for at, target in targets.items():
                if stack.axes and resuming.is_done(
                    target, self._made_from[members[at].path]
                ):
                    self._targets.require_harmless(target)
                else:
                    self._targets.require_free(target)
            opened = self._read(stack)
            for path, error in opened.failures.items():
                with self._failing(path):
                    raise error
            correct = self._correct_stack if stack.axes else self._correct_file
            news = correct(chain, number, opened, targets, bar)
            for at in opened.parts:
                self._targets.written(targets[at])
            more = f" and {len(opened.parts) - 1} more, as one stack" * bool(stack.axes)
            target = targets[next(iter(opened.parts))]
            bar.write(f"{opened.path} -> {target}{more}: {news}")
        bar.update(end - bar.n)

    def _output_type(self, target: Path, image: Stored, once: set[str]) -> Any:
        """Refuse an image that cannot be done. Add to what is told `once` for all."""
        with _naming(image):
            if image.not_light:
                raise ValueError(image.not_light)
            dtype = formats.output_type(target, image, self._output.dtype)
        if formats.is_float_colour(target, image, dtype) and not self._output.composite:
            once.add(_FOR_IMAGEJ)
        if Fact.ORIENTATION in image.extras:
            once.add(_TURNED)
        return dtype

    def _result(
        self,
        image: Stored,
        runs: list[Run],
        source: Path,
        target: Path,
        notes: list[str],
    ) -> Stored:
        """Return an image that holds its result's pixels, with the record of that."""
        result = replace(image, settings=relocated(image.settings, source, target))
        for step, run in zip(self._steps, runs, strict=True):
            result = step.result(result, run, target, notes)
        if not self._output.is_file:
            result.settings = resuming.stamped(result.settings, self._made_from[source])
        return result

    def _correct_file(
        self, chain: Chain, number: int, opened: OpenStack, targets: _Paths, bar: tqdm
    ) -> str:
        """Correct all images of a file, holding one at a time. Return what to tell."""
        images, source, target = opened.images, opened.path, targets[()]
        count, start, once = len(images), bar.n, set[str]()
        dtypes = [self._output_type(target, image, once) for image in images]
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
                    self._save_fields(chain)
                    notes.extend(runs[-1].planes.recording.origin.notes)
                    result = replace(image, data=runs[-1].picture())
                    yield self._result(result, runs, source, target, notes), dtype
                # Only now is it known what a lazy image gave as it was written.
                tables.extend(_tables(source, image.series, runs))
                said = " ".join(_told(self._steps, runs))
                lines.append(f"\n  {image.series}: {said}" if image.series else said)

        rounded, lost = formats.write_all(
            target, results(), composite=self._output.composite
        )
        self._tables.extend(tables)
        messages = self._new([*notes, *rounded], lost, once)
        if lines[0].startswith("\n"):
            return " ".join([f"{count} series.", *messages]) + "".join(lines)
        return " ".join(filter(None, [*lines, *messages]))

    def _correct_stack(
        self, chain: Chain, number: int, opened: OpenStack, targets: _Paths, bar: tqdm
    ) -> str:
        """Correct some files as one stack, and write each one's part to a file."""
        once, lost = set[str](), set[str]()
        dtypes = {
            at: self._output_type(targets[at], image, once)
            for at, image in opened.parts.items()
        }
        with showing_progress(bar):
            runs = next(chain.runs(number))
            runs[-1].complete()
        self._save_fields(chain)
        picture, notes = runs[-1].picture(), [*runs[-1].planes.recording.origin.notes]
        for at, image in opened.parts.items():
            source, target = opened.stack.members[at].path, targets[at]
            result = self._result(
                replace(image, data=picture[at]), runs, source, target, notes
            )
            rounded, lacking = formats.write_all(
                target, [(result, dtypes[at])], composite=self._output.composite
            )
            notes += rounded
            lost |= lacking
            bar.update()
        self._tables.extend(_tables(opened.path, "", runs))
        return " ".join([*_told(self._steps, runs), *self._new(notes, lost, once)])

    def _new(self, notes: list[str], lost: set[str], once: set[str]) -> list[str]:
        """Return a file's notes, and what has not been said of an earlier one."""
        notes = [
            *notes,
            formats.not_kept(lost - self._said),
            *sorted(once - self._said),
        ]
        self._said.update(lost, once)
        return list(dict.fromkeys(filter(None, notes)))


def _files_of(path: Path) -> list[Path]:
    return sorted(path.iterdir()) if is_folder(path) else [path]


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
