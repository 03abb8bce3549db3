"""The ``aniso-osmosis`` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ..errors import explain
from ..files.formats import read_settings
from ..settings import PACKAGE, Axes, Camera, Settings
from . import demo
from .batch import Batch, Output
from .command import Command
from .commands import COMMANDS
from .flags import FLAGS, add_flags, given_flags
from .signals import interruptible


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
        with interruptible():
            return int(_batch(options).run() > 0)
    except KeyboardInterrupt as interruption:
        print("Interrupted. The files that were finished are whole.", file=sys.stderr)
        return getattr(interruption, "status", 130)
    except Exception as error:
        print(f"error: {explain(error, FLAGS)}", file=sys.stderr)
        return 1


def _batch(options: argparse.Namespace) -> Batch:
    kind = COMMANDS[options.command]
    saved = read_settings(options.settings) if options.settings else None
    if saved and not isinstance(saved.kind, kind.kind):
        fitting = next(k for k, v in COMMANDS.items() if isinstance(saved.kind, v.kind))
        raise ValueError(
            f'{options.settings} holds settings for "{fitting}". Use that command.'
        )
    command = kind(options, saved)
    flags = given_flags(options) | command.flags
    Settings.of(kind.kind, **flags)  # Check them once, and not for each file.
    output = Output(
        options.output,
        options.format,
        options.dtype,
        options.composite,
        options.overwrite,
        options.table,
    )
    return Batch(command, options.images, options.series, output, saved, flags)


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

    for name, command in COMMANDS.items():
        _add_arguments(commands.add_parser(name, help=command.help), command)
    return parser


def _add_arguments(parser: argparse.ArgumentParser, command: type[Command]) -> None:
    add = parser.add_argument
    add("images", nargs="+", type=Path, metavar="IMAGE", help="a file or a folder")
    command.add_flags(parser)
    add("-o", "--output", type=Path, required=True, help="a file, or else a folder")
    add("--overwrite", action="store_true", help="replace results that exist")
    add("--table", type=Path, metavar="FILE", help="write all gains to this CSV file")
    add(
        "--series",
        nargs="+",
        default=(),
        metavar="NAME",
        help="only these of a file's images: numbers from 0, names, or wells like A/1",
    )
    add(
        "--format",
        choices=("tif", "ome.tif", "png", "zarr", "ome.zarr"),
        help="of the files in a folder",
    )
    add(
        "--composite",
        action="store_true",
        help="write a TIFF's colours as channels, which ImageJ opens as floats too",
    )
    add(
        "--dtype",
        choices=("same", "uint8", "uint16", "float32"),
        help="of the output; by default floats, except in a PNG",
    )

    add = parser.add_argument_group("settings").add_argument
    add(
        "--settings",
        type=Path,
        metavar="FILE",
        help="saved JSON, or an earlier result; the flags below override it",
    )
    add_flags(add, command.kind, Camera, Axes)
