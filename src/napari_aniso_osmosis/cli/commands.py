"""The commands that correct each file on its own, and the list of all."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Estimate
from napari_aniso_osmosis.core.settings import (
    Fading,
    Settings,
    Shadow,
    Striping,
    Tiling,
)
from napari_aniso_osmosis.core.settings.shadow import usual_dark_level
from napari_aniso_osmosis.corrections.mosaic.estimate import Mosaic
from napari_aniso_osmosis.corrections.shading.placed.estimate import PlacedTiles
from napari_aniso_osmosis.corrections.shadow.painted import estimate_painted
from napari_aniso_osmosis.corrections.stack.estimate import estimate_stack
from napari_aniso_osmosis.corrections.stripes.estimate import estimate_stripes
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.fields import read_fields, require_tiff, write_fields
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.pipeline.advice import with_advice

from .command import Command, Surveyed
from .flatten import FlattenField

_EACH = "; or a folder with one for each image, under its name"


def _point(text: str) -> tuple[int, int]:
    try:
        row, column = map(int, text.split(","))
    except ValueError:
        raise ArgumentTypeError(
            f"give a row and a column, as in 120,85, not {text!r}"
        ) from None
    return row, column


class Remove(Command):
    """``aniso-osmosis remove``."""

    help, kind = "remove shadows from files and folders", Shadow

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        super().__init__(options, saved)
        self.mask = options.boundary or options.regions or options.soft
        self.dark_level = usual_dark_level(options.preset)
        self._guide = None
        if guide := getattr(options, "guide", None):  # Only a record gives one.
            self._guide, self.inputs = formats.read(guide).data, (guide,)
            self._other_uses["guide"] = guide
        if (
            options.soft
            or (options.mask_kind or (saved and saved.kind.mask_kind)) == "soft"
        ):
            self.most_paint = 0.85  # Soft areas are generous.
        if self.mask and saved and saved.kind.clicks:
            self.flags |= {"clicks": None, "lit": None}
        if options.lit_points and not options.click:
            raise ValueError(
                "--lit marks what a click must leave out. Give --click too."
            )
        if options.click:
            self.flags |= {"clicks": options.click, "lit": options.lit_points}
        elif options.regions or options.soft:
            self.flags["mask_kind"] = "regions" if options.regions else "soft"
        elif saved and saved.kind.mask_kind == "regions" and not options.mask_kind:
            self.flags["mask_kind"] = "auto"  # This mask may be of the other kind.

    @staticmethod
    def add_flags(parser: ArgumentParser) -> None:
        """Add the masks."""
        add = parser.add_mutually_exclusive_group(required=True).add_argument
        add("--boundary", type=Path, metavar="FILE", help=f"a mask of the edges{_EACH}")
        add("--regions", type=Path, metavar="FILE", help=f"filled shadows{_EACH}")
        add("--soft", type=Path, metavar="FILE", help=f"soft shadows' areas{_EACH}")
        point: dict[str, Any] = {
            "type": _point,
            "action": "append",
            "metavar": "ROW,COLUMN",
        }
        add("--click", **point, help="a pixel in a shadow, which is then found")
        parser.add_argument(
            "--lit",
            **point,
            dest="lit_points",
            help="with --click: a pixel in the light",
        )

    def estimate(self, planes: Planes, image: Stored) -> Estimate:
        """Return the light of one image."""
        return estimate_painted(planes, guide=self._guide)


class LevelMosaic(Command):
    """``aniso-osmosis mosaic``."""

    help, kind = "level the tiles of stitched mosaics, or of tile scans", Tiling

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        super().__init__(options, saved)
        self.mask, self._to_save = options.tiles, options.save_fields
        self.takes_tiles = self.mask is None
        self._placed: dict[str, tuple[PlacedTiles, int]] = {}  # by series
        self._fields = read_fields(options.fields) if options.fields else None
        self.inputs = (options.fields,) if options.fields else ()
        if options.fields:
            self._other_uses["field"] = options.fields
        self.outputs = (self._to_save,) if self._to_save else ()
        if self._to_save:
            require_tiff(self._to_save)

    @staticmethod
    def add_flags(parser: ArgumentParser) -> None:
        """Add the tiles and the fields."""
        parser.add_argument(
            "--tiles", type=Path, metavar="FILE", help=f"a label image{_EACH}"
        )
        add = parser.add_mutually_exclusive_group().add_argument
        add(
            "--save-fields",
            type=Path,
            metavar="FILE",
            help="write the first lit image's fields, and use them for the rest",
        )
        add("--fields", type=Path, metavar="FILE", help="use fields that were saved")

    def survey_scan(self, tiles: Iterable[Surveyed]) -> None:
        """Level a scan's tiles against each other, where they overlap."""
        self._placed, scan = {}, list(tiles)
        if not scan or (corners := scan[0].corners) is None:
            return
        planes = [tile.planes for tile in scan]
        placed = PlacedTiles(planes, corners, self._fields, scan[0].channels)
        self._placed = {tile.series: (placed, at) for at, tile in enumerate(scan)}
        if self._to_save and self._fields is None:
            write_fields(self._to_save, placed.field)
            self._fields = placed.field

    def estimate(self, planes: Planes, image: Stored) -> Estimate:
        """Return the light of one image."""
        if image.series in self._placed:
            placed, tile = self._placed[image.series]
            return placed.estimate(tile, planes)
        mosaic = Mosaic(planes, self._fields, image.channel_names)
        if self._to_save and self._fields is None and not mosaic.is_blank:
            write_fields(self._to_save, fields := mosaic.fields())
            self._fields = fields
        return with_advice(planes, mosaic.estimate())

    def finish(self) -> None:
        """Say so if no image gave fields."""
        if self._to_save and self._fields is None:
            raise ValueError(
                f"No image gave fields, so {self._to_save} was not written."
            )


class RemoveStripes(Command):
    """``aniso-osmosis stripes``."""

    help, kind = "remove the stripes of light sheets, ion beams and OCT", Striping
    most_paint = 1  # It may well cover most of the image.

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        super().__init__(options, saved)
        self.mask = options.mask

    @staticmethod
    def add_flags(parser: ArgumentParser) -> None:
        """Add the mask."""
        parser.add_argument(
            "--mask", type=Path, metavar="FILE", help=f"the pixels to change{_EACH}"
        )

    def estimate(self, planes: Planes, image: Stored) -> Estimate:
        """Return the light of one image."""
        return with_advice(planes, estimate_stripes(planes))


class LevelStack(Command):
    """``aniso-osmosis stack``."""

    help, kind = "level the planes of stacks that bleach or flicker", Fading
    most_paint = 1  # Most of the image may be steady.

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        super().__init__(options, saved)
        self.mask = options.mask

    @staticmethod
    def add_flags(parser: ArgumentParser) -> None:
        """Add the mask."""
        parser.add_argument(
            "--mask", type=Path, metavar="FILE", help=f"a part that is steady{_EACH}"
        )

    def estimate(self, planes: Planes, image: Stored) -> Estimate:
        """Return the light of one image."""
        return with_advice(planes, estimate_stack(planes))


COMMANDS: dict[str, type[Command]] = {
    "remove": Remove,
    "flatten": FlattenField,
    "stack": LevelStack,
    "mosaic": LevelMosaic,
    "stripes": RemoveStripes,
}
