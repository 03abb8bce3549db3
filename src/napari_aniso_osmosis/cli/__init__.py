"""The ``aniso-osmosis`` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path

from napari_aniso_osmosis.core.errors import explain
from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.corrections import CORRECTIONS
from napari_aniso_osmosis.files.steps import completed, read_steps

from . import demo, stitch
from .batch import Batch
from .flags import Flags, add_own_files, add_placement, add_settings
from .process import interruptible, limited_to, thread_count
from .step import BatchStep
from .targets import Output


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name may be in any script.
            stream.reconfigure(errors="backslashreplace")
    options = (parser := _parser()).parse_args(arguments)
    if not (options.command == "demo" or options.output or options.dry_run):
        parser.error("the following arguments are required: -o/--output")
    try:
        if options.command == "demo":
            demo.run(options.output)
            return 0
        with interruptible(), limited_to(options.threads):
            batch = _batch(options)
            return int((batch.check() if options.dry_run else batch.run()) > 0)
    except KeyboardInterrupt as interruption:
        print(
            "Interrupted. The files that were finished are whole, and the same "
            "command skips those in a folder.",
            file=sys.stderr,
        )
        return getattr(interruption, "status", 130)
    except Exception as error:
        print(f"error: {explain(error, Flags(options.correction))}", file=sys.stderr)
        return 1


def _batch(options: argparse.Namespace) -> Batch | stitch.ScanJob:
    if options.correction:
        steps = [BatchStep.asked_for(options.correction, options)]
    else:
        recorded = completed(read_steps(options.settings), options.mask, options.fields)
        steps = [*map(BatchStep.repeating, recorded)]
    output = Output(
        options.output or Path(os.devnull),  # A dry run needs none.
        options.format,
        options.dtype,
        options.composite,
        options.overwrite,
        options.table,
    )
    if stitch.meets_raw_tiles(steps, options):
        return stitch.ScanJob(steps, options, output)
    own = [options.settings] if options.settings else []
    return Batch(steps, options.images, output, options.series, options.pattern, own)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "aniso-osmosis", description="Correct uneven light in scientific images."
    )
    parser.add_argument("--version", action="version", version=version(PACKAGE))
    parser.set_defaults(correction=None)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "demo", help="correct a sample in napari, or to a picture with no display"
    ).add_argument(
        "-o", "--output", type=Path, help="write this PNG instead of opening napari"
    )

    for correction in CORRECTIONS.values():
        purpose = correction.purpose
        own = commands.add_parser(correction.command, help=purpose, description=purpose)
        own.set_defaults(correction=correction)
        add_own_files(own, correction)
        _add_files(own)
        add_settings(own, correction)
    own = commands.add_parser("stitch", help=stitch.PURPOSE, description=stitch.PURPOSE)
    _add_files(own)
    stitch.add_flags(own)
    repeat = commands.add_parser("repeat", help="run all of a result's steps again")
    _add_record(repeat)
    _add_files(repeat)
    add_placement(repeat)
    return parser


def _add_record(parser: argparse.ArgumentParser) -> None:
    add = partial(parser.add_argument, type=Path, metavar="FILE")
    add("--settings", required=True, help="a saved result, or its settings as JSON")
    add(
        "--mask",
        action="append",
        default=[],
        help="in place of a saved mask, or a folder with one for each image; give it "
        "once for each step that used a mask",
    )
    add("--fields", help="in place of a saved flat field")


def _add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "images",
        nargs="+",
        type=Path,
        metavar="IMAGE",
        help="a file, or a folder with its subfolders",
    )
    add("-o", "--output", type=Path, help="a file, or else a folder")
    add(
        "--pattern",
        help='how to read the names, such as "{well}_s{site}_w{channel}"; the other '
        "fields are time, depth and acquisition, and * is any text",
    )
    add("--dry-run", action="store_true", help="say what was understood, and stop")
    add("--overwrite", action="store_true", help="replace results that exist")
    add("--table", type=Path, metavar="FILE", help="write all gains to this CSV file")
    add("--threads", type=thread_count, metavar="N", help="use at most so many cores")
    add(
        "--series",
        nargs="+",
        default=(),
        metavar="NAME",
        help="only these of a file's images: numbers from 0, names, or wells like A/1",
    )
    add(
        "--format",
        choices=("tif", "ome.tif", "png", "zarr", "ome.zarr", "mrc"),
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
