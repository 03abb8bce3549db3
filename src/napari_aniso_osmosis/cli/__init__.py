"""The ``aniso-osmosis`` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ..errors import explain
from ..files.formats import read_settings
from ..settings import PACKAGE, Axes, Camera, Settings, Shadow
from . import demo
from .batch import Batch
from .flags import FLAGS, add_flags, given_flags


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
        print(f"error: {explain(error, FLAGS)}", file=sys.stderr)
        return 1


def _batch(options: argparse.Namespace) -> Batch:
    flags = given_flags(options)
    if options.regions:
        flags["mask_kind"] = "regions"
    saved = read_settings(options.settings) if options.settings else None
    if (
        saved and saved.kind.mask_kind == "regions"
    ):  # This mask may be of the other kind.
        flags.setdefault("mask_kind", "auto")
    Settings.of(Shadow, **flags)  # Check them once, and not for each file.
    return Batch(
        options.images,
        options.boundary or options.regions,
        options.output,
        saved,
        flags,
        options.format,
        options.dtype,
        options.overwrite,
        options.table,
    )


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
    add("--table", type=Path, metavar="FILE", help="write all gains to this CSV file")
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
    add_flags(add, Shadow, Camera, Axes)
    return parser
