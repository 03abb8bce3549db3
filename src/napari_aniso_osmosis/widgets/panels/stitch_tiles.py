"""The "Stitch tiles" widget."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import PushButton, Widget
from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtWidgets import QFileDialog

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Camera, Settings
from napari_aniso_osmosis.corrections import OF_RAW_TILES
from napari_aniso_osmosis.files import formats, tiles
from napari_aniso_osmosis.files.fitting import fitted, named_channels
from napari_aniso_osmosis.files.overwriting import overwritten_input
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.files.tiles import Grid, Placement, RawScan
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.pipeline.chain import Step
from napari_aniso_osmosis.pipeline.scan import Scan

from ..file_layers import picture_layers
from ..layers import saving, scans
from ..layers.inputs import require_no_input
from ..layers.source_files import described_by_file
from ..qt import docking
from ..qt.controls import Menu
from .panel import Panel, Work
from .setting_controls import Labels, SettingControls

_FORMATS = {"OME-Zarr (*.ome.zarr)": "ome.zarr", "OME-TIFF (*.ome.tif)": "ome.tif"}
_WORDS = {
    "positions": 'a "Positions file…" under "Advanced"',
    "grid": '"Rows, columns"',
    "series": "the command, or open them and select one scan's layers",
    "pattern": "the command's --pattern",
}


class _Terms(Labels):
    def name(self, setting: str) -> str:
        about = Grid.about().get(setting)
        label = f'"{about.label}"' if about else super().name(setting)
        return _WORDS.get(setting, label)


class _Stitched(NamedTuple):
    """A picture, with what its layers and its file need."""

    name: str
    picture: Stored
    levels: list[Any]
    raw: RawScan
    positions: np.ndarray
    report: Report


class StitchTiles(Panel):
    """Makes one even picture of raw tiles, which are layers or lie in a folder."""

    kind = OF_RAW_TILES
    purpose = "Joins raw tiles into one even picture."

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.terms, self.grid = _Terms(self.kind), SettingControls(self.kind)
        self.grid.declare(Grid)
        self.folder: Path | None = None
        self.listing: Path | None = None
        self._stitched: _Stitched | None = None
        self.source = Menu(
            choices=[("Layers", "layers")],
            name="source",
            label="Tiles",
            tooltip="The selected layers, or all images if only one is selected.",
        )
        self.folder_button = PushButton(text="Choose a folder…", name="choose_folder")
        self.listing_button = PushButton(
            name="choose_positions",
            tooltip="A TileConfiguration.txt, or a table with the columns file, x and "
            "y.\nOne that lies beside the tiles is found without this.",
        )
        self.save_button = PushButton(
            text="Save…",
            name="save",
            enabled=False,
            tooltip="Save the picture, and beside it the refined positions.",
        )
        self.result_rows = [self.save_button]
        self.use_listing(None)
        self.folder_button.clicked.connect(self._ask_for_folder)
        self.listing_button.clicked.connect(self._ask_for_listing)
        self.save_button.clicked.connect(self._save)
        self.source.changed.connect(self.on_mask_changed)
        self.viewer.layers.selection.events.changed.connect(self._refresh)
        grid = docking.form(*self.grid.others(Grid))
        self.lay_out([grid], [self.listing_button, *self.controls.others(Camera)])
        self.on_layers_changed()

    def input_rows(self) -> list[Widget]:
        """Choose between the layers and a folder."""
        return [docking.form(self.source), self.folder_button]

    def use_folder(self, folder: Path) -> None:
        """Take the tiles from a folder."""
        self.folder = folder
        self.on_layers_changed()
        self.source.value = "folder"

    def use_listing(self, path: Path | None) -> None:
        """Take the positions from a file, or look for them."""
        self.listing = path
        self.listing_button.text = f"Forget {path.name}" if path else "Positions file…"

    def on_layers_changed(self) -> None:
        """Say how many layers are on offer."""
        super().on_layers_changed()
        count, chosen = len(scans.tile_layers(self.viewer)), self.source.value
        choices = [(f"{count or 'No'} layer{'s' * (count != 1)}", "layers")]
        choices += [(f"Folder {self.folder.name}", "folder")] if self.folder else []
        with self.source.changed.blocked():
            self.source.native.clear()
            self.source.choices, self.source.value = choices, chosen
        self.on_mask_changed()

    def suits_as_image(self, layer: Layer) -> bool:
        """Offer the axes of a tile for the channels, and not those of a picture."""
        return not scans.is_stitched(layer)

    def prepare(self) -> Work:
        """Return the one stitched picture to come, and the function that shows it."""
        placement = Placement(Grid(**self.grid.read()), self.listing)
        flags = self.controls.read()
        axis = flags.pop("channel_axis")
        layers: list[Image] = []
        open_scan: Callable[[], RawScan]
        if self.source.value == "folder" and self.folder:
            name = self.folder.name
            open_scan = partial(tiles.open_scan, [self.folder], placement)
        elif layers := scans.tile_layers(self.viewer):
            name, open_scan = scans.scan_of(layers, placement)
            if axis is not None and not described_by_file(layers[0]):
                flags["channel_axis"] = axis - layers[0].ndim
        else:
            raise ValueError(self._next_step())
        self._inputs = layers
        work = _stitch(f"{name} stitched".strip(), open_scan, placement, flags)
        return work, partial(self._show, layers)

    def _next_step(self) -> str:
        if self.source.value == "layers" and not scans.tile_layers(self.viewer):
            return "Open the tiles as layers, or choose their folder."
        return "Press Run. If the tiles have no positions, give their rows and columns."

    def _show(self, inputs: list[Layer], done: _Stitched) -> None:
        for layer in inputs:
            layer.visible = False
        for data, options, _ in picture_layers(done.picture, done.levels, done.name):
            scans.mark_stitched(self.viewer.add_image(data, **options))
        self.on_layers_changed()
        self.viewer.reset_view()
        self._stitched, self.save_button.enabled = done, True
        text = " ".join([done.report.summary(self.terms, most=None), *done.raw.notes])
        self.conclude(text, warning=bool(done.report.warnings))

    def _ask_for_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self.native, "Folder of tiles"):
            self.use_folder(Path(name))

    def _ask_for_listing(self) -> None:
        name = ""
        if self.listing is None:
            name, _ = QFileDialog.getOpenFileName(self.native, "The tiles' positions")
        self.use_listing(Path(name) if name else None)

    def _save(self) -> None:
        done = self._stitched
        if not done or self.task is not None:
            return
        if path := saving.ask_for_path(self.native, done.name, _FORMATS):
            try:
                require_no_input(tiles.paths_beside(path), self.viewer.layers)
            except Exception as error:
                self.fail(error)
                return
            self.start((_written(path, done), self.conclude), "Saving")


def _stitch(
    name: str,
    open_scan: Callable[[], RawScan],
    placement: Placement,
    flags: dict[str, Any],
) -> Iterator[_Stitched]:
    usual = Settings.of(OF_RAW_TILES.settings, **{"dark_level": None} | flags)

    def as_planes(tile: Recording) -> Planes:
        return Planes(tile, fitted(tile.origin, None, usual, flags))

    raw = open_scan()
    scan = Scan(raw.recordings(), raw.corners, [Step(OF_RAW_TILES, as_planes)])
    first, planes = raw.tiles[0], scan.placed.tiles[0]
    like = replace(
        first,
        axes=named_channels(first, planes.settings.axes.channel_axis),
        settings=history.after(
            first.settings, planes.settings, {}, planes.offsets_seen
        ),
    )
    picture = tiles.stitched(raw, scan, like, placement)
    levels = scans.computed(picture)
    picture.data = levels[0]
    yield _Stitched(name, picture, levels, raw, scan.positions, scan.report())


def _written(path: Path, done: _Stitched) -> Iterator[str]:
    for target in tiles.paths_beside(path):
        if spoiled := overwritten_input(target, done.raw.files):
            raise FileExistsError(
                f"Saving there would change {spoiled}, which the tiles were read from. "
                "Choose another name."
            )
    dtype = formats.output_type(path, done.picture, None)
    names, positions = done.raw.names, done.positions
    notes = tiles.write_stitched(path, done.picture, dtype, names, positions)
    yield " ".join([f"Saved {path.name}.", *notes])
