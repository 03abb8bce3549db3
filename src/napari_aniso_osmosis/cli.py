"""The ``aniso-osmosis`` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from . import demo
from .batch import Batch
from .errors import explain
from .files.formats import read_settings
from .settings import MASK_KINDS, PACKAGE, PRESETS, Settings

_SETTINGS = (
    "preset", "keep_texture", "dark_level", "width", "reference", "mask_kind",
    "channel_axis", "alpha", "spatial_ndim",
)  # fmt: skip


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name may be in any script.
            stream.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        if options.command == "demo":
            demo.run(options.output)
            return 0
        return int(_batch(options).run() > 0)
    except KeyboardInterrupt:
        print("Interrupted. The files that were finished are whole.", file=sys.stderr)
        return 130
    except Exception as error:
        print(f"error: {explain(error)}", file=sys.stderr)
        return 1


def _batch(options: argparse.Namespace) -> Batch:
    flags = {k: v for k in _SETTINGS if (v := getattr(options, k)) is not None}
    if options.regions:
        flags["mask_kind"] = "regions"
    saved = read_settings(options.settings) if options.settings else None
    if saved and saved.mask_kind == "regions":  # This mask may be of the other kind.
        flags.setdefault("mask_kind", "auto")
    Settings.pick(flags)  # Check them once, and not for each file.
    return Batch(
        options.images,
        options.boundary or options.regions,
        options.output,
        saved,
        flags,
        options.format,
        options.dtype,
        options.overwrite,
    )


def _reference(text: str) -> str | tuple[int, ...]:
    if text in ("largest", "mean"):
        return text
    try:
        return tuple(map(int, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError("give largest, mean or ROW,COLUMN") from None


def _dark_level(text: str) -> float | tuple[float, ...]:
    try:
        levels = tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError("give numbers, as in 100 or 98,104") from None
    return levels[0] if len(levels) == 1 else levels


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "aniso-osmosis", description="Remove shadows by anisotropic osmosis."
    )
    parser.add_argument("--version", action="version", version=version(PACKAGE))
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "demo", help="correct a sample in napari, or to a picture with no display"
    ).add_argument(
        "-o", "--output", type=Path, help="write this PNG instead of opening napari"
    )

    remove = commands.add_parser("remove", help="correct files and folders")
    add = remove.add_argument
    add("images", nargs="+", type=Path, metavar="IMAGE", help="a file or a folder")
    mask = remove.add_mutually_exclusive_group(required=True).add_argument
    each = "; or a folder with one for each image, under its name"
    mask("--boundary", type=Path, metavar="FILE", help=f"a mask of the edges{each}")
    mask("--regions", type=Path, metavar="FILE", help=f"filled shadows or tiles{each}")
    add("-o", "--output", type=Path, required=True, help="a file, or else a folder")
    add("--overwrite", action="store_true", help="replace results that exist")
    add("--format", choices=("tif", "png", "zarr"), help="of the files in a folder")
    add(
        "--dtype",
        choices=("same", "uint8", "uint16", "float32"),
        help="of the output; by default floats, except in a PNG",
    )

    add = remove.add_argument_group("settings").add_argument
    add(
        "--settings",
        type=Path,
        metavar="FILE",
        help="saved JSON, or an earlier result; the flags below override it",
    )
    add("--preset", choices=tuple(PRESETS), help="the method")
    add(
        "--keep-texture",
        action=argparse.BooleanOptionalAction,
        help="put the measured texture back on the boundary",
    )
    add("--dark-level", type=_dark_level, metavar="N[,N...]", help="the camera offset")
    add("--width", type=float, metavar="PIXELS", help="of outlines; else measured")
    add(
        "--reference",
        type=_reference,
        metavar="{largest,mean,ROW,COLUMN}",
        help="what stays unchanged",
    )
    add("--mask-kind", choices=MASK_KINDS, help="what a --boundary file holds")
    add("--channel-axis", type=int, metavar="AXIS", help="if the file does not say")
    add(
        "--alpha",
        action=argparse.BooleanOptionalAction,
        help="whether the last channel is alpha, if the file does not say",
    )
    add("--spatial-ndim", type=int, choices=(2, 3), help="3 solves a volume as one")
    return parser
