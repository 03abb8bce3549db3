"""``aniso-osmosis flatten``, which pools all files before it corrects any."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Estimate
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Flattening, Settings
from napari_aniso_osmosis.corrections.flat.flatten import estimate_flattening
from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.corrections.shading.frames.estimate import (
    EstimatedField,
    find_field,
)
from napari_aniso_osmosis.corrections.shading.frames.sample import Sample
from napari_aniso_osmosis.corrections.shading.placed.estimate import PlacedTiles
from napari_aniso_osmosis.files.fields import read_fields, require_tiff, write_fields
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.pipeline.advice import with_advice

from .command import Command, Surveyed
from .flags import FLAGS
from .references import measured_field


class FlattenField(Command):
    """``aniso-osmosis flatten``."""

    help, kind = "remove the vignette and the dust that all frames share", Flattening
    takes_tiles = True

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        super().__init__(options, saved)
        self._to_save = options.save_fields
        self._field: FlatField | EstimatedField | None = None
        self._findings: list[Message] = []
        self.inputs = tuple(filter(None, [options.fields, options.flat, options.dark]))
        self.outputs = (self._to_save,) if self._to_save else ()
        if self._to_save:
            require_tiff(self._to_save)
        if options.dark and not options.flat:
            raise ValueError("--dark needs --flat. For an offset, use --dark-level.")
        if options.fields or options.flat:
            self._other_uses["field"] = options.fields or options.save_fields
        if options.fields:
            self._field = read_fields(options.fields)
        elif options.flat:
            level = options.dark_level
            level = saved.camera.dark_level if saved and level is None else level
            self._field, self._findings = measured_field(
                options.flat, options.dark, level, options.channel_axis
            )

    @staticmethod
    def add_flags(parser: ArgumentParser) -> None:
        """Add the references and the fields."""
        add = parser.add_mutually_exclusive_group().add_argument
        add("--fields", type=Path, metavar="FILE", help="use a field that was saved")
        stack = "an image, a stack or a folder"
        add("--flat", type=Path, metavar="FILE", help=f"{stack} of an even sample")
        add = parser.add_argument
        add("--dark", type=Path, metavar="FILE", help=f"{stack} taken with no light")
        add("--save-fields", type=Path, metavar="FILE", help="write the field")

    def survey(self, images: Iterable[Surveyed]) -> str:
        """Estimate one field from all frames of the commonest size."""
        if self._field is None and (found := _pooled_field(images)):
            self._field, self._findings = found._replace(findings=[]), found.findings
            if found.is_even:  # Each image says so, and what else may fit it.
                self._field, self._findings = found, []
        field = (
            self._field.field
            if isinstance(self._field, EstimatedField)
            else self._field
        )
        if self._to_save and field:
            write_fields(self._to_save, field)
        return Report(self._findings).summary(FLAGS, most=None)

    def estimate(self, planes: Planes, image: Stored) -> Estimate:
        """Return the light of one image."""
        estimate = estimate_flattening(planes, self._field, image.channel_names)
        return with_advice(planes, estimate)


def _pooled_field(images: Iterable[Surveyed]) -> EstimatedField | None:
    samples: dict[tuple[int, ...], Sample] = {}
    scans: dict[tuple[int, ...], list[Surveyed]] = {}  # the first of each size
    for image in images:
        planes, dust = image.planes, image.planes.settings.kind.dust
        # An image that cannot be used gets its error when its turn comes.
        with suppress(Exception):
            sample = samples.setdefault(planes.layout.space, Sample())
            sample.add(planes, image.channels, image.among)
            if image.corners is not None:
                scan = scans.setdefault(planes.layout.space, [])
                if not scan or scan[0].corners is image.corners:
                    scan.append(image)
    usable = [space for space, sample in samples.items() if sample.channels]
    if not usable:
        return None
    space = max(usable, key=lambda space: samples[space].planes)
    return _mended(find_field(samples[space], dust), scans.get(space, []))


def _mended(found: EstimatedField, scan: list[Surveyed]) -> EstimatedField:
    """Improve a field by a scan's overlaps, if that scan has all of its channels."""
    if not scan or (corners := scan[0].corners) is None or len(corners) != len(scan):
        return found
    planes, names = [tile.planes for tile in scan], scan[0].channels
    same_names = set(found.field.channels) == set(filter(None, names))
    if not same_names or planes[0].layout.colours != len(found.field.uncertainty):
        return found
    return PlacedTiles(planes, corners, found, names).flat_field_alone() or found
