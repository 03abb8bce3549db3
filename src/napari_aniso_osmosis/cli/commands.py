"""The commands that correct each file on its own, and the list of all."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..corrections import with_advice
from ..files import formats
from ..files.fields import read_fields, require_tiff, write_fields
from ..image.planes import Planes
from ..light import Estimate
from ..mosaic.estimate import Mosaic
from ..painted import estimate_painted
from ..settings import Fading, Settings, Shadow, Striping, Tiling
from ..stack.estimate import estimate_stack
from ..stripes.estimate import estimate_stripes
from .command import Command
from .flatten import FlattenField

_EACH = "; or a folder with one for each image, under its name"


class Remove(Command):
    """``aniso-osmosis remove``."""

    help, kind, dark_level = "remove painted shadows from files and folders", Shadow, 0

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        super().__init__(options, saved)
        self.mask = options.boundary or options.regions or options.soft
        self._guide = None
        if guide := getattr(options, "guide", None):  # Only a record gives one.
            self._guide, self.inputs = formats.read(guide).data, (guide,)
            self._other_uses["guide"] = guide
        if (
            options.soft
            or (options.mask_kind or (saved and saved.kind.mask_kind)) == "soft"
        ):
            self.most_paint = 0.85  # Soft areas are generous.
        if not options.boundary:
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

    def estimate(self, planes: Planes, channels: Sequence[str]) -> Estimate:
        """Return the light of one file."""
        return estimate_painted(planes, guide=self._guide)


class LevelMosaic(Command):
    """``aniso-osmosis mosaic``."""

    help, kind = "level the tiles of stitched mosaics", Tiling

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        super().__init__(options, saved)
        self.mask, self._to_save = options.tiles, options.save_fields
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

    def estimate(self, planes: Planes, channels: Sequence[str]) -> Estimate:
        """Return the light of one file."""
        mosaic = Mosaic(planes, self._fields, channels)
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

    def estimate(self, planes: Planes, channels: Sequence[str]) -> Estimate:
        """Return the light of one file."""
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

    def estimate(self, planes: Planes, channels: Sequence[str]) -> Estimate:
        """Return the light of one file."""
        return with_advice(planes, estimate_stack(planes))


COMMANDS: dict[str, type[Command]] = {
    "remove": Remove,
    "flatten": FlattenField,
    "stack": LevelStack,
    "mosaic": LevelMosaic,
    "stripes": RemoveStripes,
}
