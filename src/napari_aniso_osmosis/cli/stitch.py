"""The command ``stitch``, and ``mosaic`` and ``repeat`` where they meet raw tiles."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_aniso_osmosis.core.experiment import Experiment
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.corrections import OF_RAW_TILES
from napari_aniso_osmosis.files import formats, tiles
from napari_aniso_osmosis.files.fields import write_fields
from napari_aniso_osmosis.files.folders import is_folder
from napari_aniso_osmosis.files.overwriting import Protected
from napari_aniso_osmosis.files.steps import read_steps, relocated
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.files.tables import write_table
from napari_aniso_osmosis.files.tiles import Grid, Placement
from napari_aniso_osmosis.numerics.progress import tell_progress, telling_of_chunks
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.pipeline.chain import Chain
from napari_aniso_osmosis.pipeline.run import Run
from napari_aniso_osmosis.pipeline.scan import Scan

from .flags import add_own_files, add_placement, add_settings
from .progress import showing_stages
from .step import BatchStep, Origin
from .targets import Output

PURPOSE = "Registers raw tiles, evens them out, and joins them into one picture."
_NO_MASK = replace(OF_RAW_TILES, mask=None)


def add_flags(parser: ArgumentParser) -> None:
    """Add those of ``mosaic``, with the tiles' positions in place of their labels."""
    parser.set_defaults(correction=OF_RAW_TILES, tiles=None)
    add_placement(parser)
    add_own_files(parser, _NO_MASK)
    add_settings(parser, OF_RAW_TILES, without=("pitch", "spatial_ndim"))


def meets_raw_tiles(steps: Sequence[BatchStep], options: Namespace) -> bool:
    """Whether a command stitches, or levels a folder that lists its tiles' places."""
    if options.command == "stitch" or _stitching(steps) is not None:
        return True
    if given := [it for it in ("positions", *Grid.about()) if vars(options).get(it)]:
        raise ValueError(f"No recorded step stitched tiles. Leave out --{given[0]}.")
    folder, last = options.images[0], steps[-1]
    levels = last.correction is OF_RAW_TILES and "mask" not in last.files
    is_one_folder = len(options.images) == 1 and is_folder(folder)
    return levels and is_one_folder and bool(tiles.listing_in(folder))


class ScanJob:
    """Some steps on a scan's tiles, of which one levels them, and may stitch them.

    Any later steps work on the picture. Making it says what was understood.
    """

    def __init__(
        self, steps: Sequence[BatchStep], options: Namespace, output: Output
    ) -> None:
        self._output, self._inputs = output, options.images
        at = _stitching(steps)
        self._stitches = options.command == "stitch" or at is not None
        at = len(steps) - 1 if at is None else at
        self._on_tiles, self._on_picture = steps[: at + 1], steps[at + 1 :]
        self._levelling, self._notes = steps[at], list[str]()
        self._placement = _placement(steps[at], options)
        self._used = [path for step in steps for path in step.inputs]
        self._used += filter(None, [options.settings])
        self._others = [*filter(None, [steps[at].save_field, output.table])]
        with showing_stages():
            self._raw = tiles.open_scan(
                options.images,
                self._placement,
                options.pattern,
                options.series,
                aside=[*self._used, *self._others, output.path],
            )
        print(" ".join(self._raw.notes), flush=True)

    def check(self) -> int:
        """Return the number of tiles that cannot be read. Any has raised an error."""
        return 0

    def run(self) -> int:
        """Do it all, or raise an error. So no failures are left to count."""
        raw, targets = self._raw, self._targets()
        self._require_free([*targets, *self._others])
        formats.output_type(targets[0], raw.tiles[0], self._output.dtype)
        recordings = [
            replace(tile, origin=Origin(path, tile.origin, []))
            for tile, path in zip(raw.recordings(), raw.paths, strict=True)
        ]
        with showing_stages():
            steps = [step.for_chain() for step in self._on_tiles]
            scan = Scan(recordings, raw.corners, steps)
            self._notes += [scan.report().summary(self._levelling.terms, most=None)]
            (self._write_picture if self._stitches else self._write_tiles)(
                scan, targets
            )
        if path := self._levelling.save_field:
            write_fields(path, scan.placed.field)
        if path := self._output.table:
            tables = (runs[-1].table() for runs in scan.runs)
            named = zip(raw.names, tables, strict=True)
            write_table(path, [{"file": [a] * len(b["gain"])} | b for a, b in named])
        written = targets[0] if self._stitches else self._output.path
        news = " ".join(dict.fromkeys(filter(None, self._notes)))
        print(f"{self._inputs[0]} -> {written}: {news}")
        return 0

    def _targets(self) -> list[Path]:
        """Return the paths of the images to write, and last that of the positions."""
        output, source = self._output, self._inputs[0]
        if not self._stitches:
            if output.is_file:
                raise ValueError(
                    f"{source} holds raw tiles, and {output.path} is one file. Give a "
                    'folder, or make one picture with "aniso-osmosis stitch".'
                )
            stems = (
                "_".join([Path(path).stem, *number]).removesuffix(".ome")
                for path, *number in (name.split("; ") for name in self._raw.names)
            )
            names = [f"{stem}.{output.suffix or 'tif'}" for stem in stems]
            return [output.path / name for name in (*names, tiles.REGISTERED)]
        target = output.path
        if not output.is_file:
            named = source if len(self._inputs) == 1 else source.parent
            stem = named.resolve().stem.removesuffix(".ome")
            target /= f"{stem}.{output.suffix or 'ome.zarr'}"
        if output.composite and target.suffix.lower() not in formats.TIFF:
            raise ValueError(f"--composite is a layout of TIFF, and {target} is none.")
        return tiles.paths_beside(target)

    def _require_free(self, targets: list[Path]) -> None:
        taken = Protected([*self._raw.files, *self._used])
        for target in targets:
            if taken.spoiled_by(target):
                raise FileExistsError(
                    f"{target} is an input or another result. Choose another output."
                )
            if target.exists() and not self._output.overwrite:
                raise FileExistsError(
                    f"{target} exists. Pass --overwrite to replace it."
                )
            taken.reserve(target)

    def _recorded(
        self, steps: Sequence[BatchStep], runs: list[Run], image: Stored, target: Path
    ) -> Stored:
        for step, run in zip(steps, runs, strict=True):
            image = step.result(image, run, target, self._notes)
        return image

    def _like_tile(self, scan: Scan, at: int, target: Path) -> Stored:
        """Return a tile with the record of its steps."""
        tile = self._raw.tiles[at]
        record = relocated(tile.settings, self._raw.paths[at], target)
        tile = replace(tile, settings=record, series="", is_tile=False)
        return self._recorded(self._on_tiles, scan.runs[at], tile, target)

    def _write_picture(self, scan: Scan, targets: list[Path]) -> None:
        target, raw = targets[0], self._raw
        like = self._like_tile(scan, 0, target)
        picture = tiles.stitched(raw, scan, like, self._placement)
        if self._on_picture:
            picture = self._corrected_further(picture, target)
        # Only the tiles' type and the picture's shape matter, and take no memory.
        given = replace(picture, data=picture.data.astype(like.data.dtype))
        dtype = formats.output_type(target, given, self._output.dtype)
        with telling_of_chunks("Writing the picture"):
            self._notes += tiles.write_stitched(
                target,
                picture,
                dtype,
                raw.names,
                scan.positions,
                composite=self._output.composite,
            )

    def _corrected_further(self, picture: Stored, target: Path) -> Stored:
        recording = Recording(
            picture.data,
            picture.axes,
            picture.channel_names,
            offsets=history.offsets_of(picture.settings),
            origin=Origin(self._inputs[0], picture, self._notes),
        )
        steps = [step.for_chain() for step in self._on_picture]
        runs = next(Chain(Experiment.of(recording), steps).runs())
        runs[-1].complete()
        for step, run in zip(self._on_picture, runs, strict=True):
            self._notes.append(run.report().summary(step.terms))
        picture = replace(picture, data=runs[-1].picture())
        return self._recorded(self._on_picture, runs, picture, target)

    def _write_tiles(self, scan: Scan, targets: list[Path]) -> None:
        *paths, listing = targets
        for at, target in enumerate(paths):
            tell_progress("Writing the tiles", at / len(paths))
            tile = self._like_tile(scan, at, target)
            dtype = formats.output_type(target, tile, self._output.dtype)
            tile.data = scan.levelled(at)
            self._notes += formats.write(
                target, tile, dtype, composite=self._output.composite
            )
        tiles.write_listing(listing, [path.name for path in paths], scan.positions)
        self._notes.append('"aniso-osmosis stitch" makes one picture instead.')


def _stitching(steps: Sequence[BatchStep]) -> int | None:
    """Return the place of the recorded step that stitched, if one did."""
    found = (
        at
        for at, step in enumerate(steps)
        if step.recorded and step.recorded.stitched is not None
    )
    return next(found, None)


def _placement(step: BatchStep, options: Namespace) -> Placement:
    """Return what the flags say of the positions, or else what the record does."""
    given = vars(options)
    grid = {name: given[name] for name in Grid.about() if given.get(name) is not None}
    recorded = step.recorded.stitched if step.recorded else None
    if options.command == "stitch" and options.settings:
        recorded = read_steps(options.settings)[-1].stitched
    saved = Placement.of_record({} if recorded is None else recorded, options.images)
    if listing := given.get("positions"):
        saved = Placement(listing=listing)
    elif "grid" in grid:
        saved = replace(saved, listing=None)
    placement = replace(saved, grid=replace(saved.grid, **grid))
    if grid and not placement.grid.grid:
        raise ValueError(f"--{min(grid)} describes a grid. Give --grid too.")
    return placement
