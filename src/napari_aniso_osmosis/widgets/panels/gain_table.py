"""The table of a run's gains."""

from collections.abc import Callable
from io import StringIO
from typing import Any

import numpy as np
from magicgui.widgets import Container, PushButton
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QApplication, QSizePolicy

from napari_aniso_osmosis.core.report import Gain
from napari_aniso_osmosis.files.tables import write_rows, write_table

from ..layers import saving
from ..layers.inputs import require_no_input
from ..layers.request import Request
from ..layers.transforms import to_viewer
from ..qt import docking
from ..qt.plot import Curve, Plot
from ..qt.table import TableView
from .outcome import Outcome


class GainTable(Container):
    """Lists the gains. A click on a row goes to its region."""

    def __init__(self, viewer: Viewer, on_error: Callable[[Exception], None]) -> None:
        self._viewer, self._on_error = viewer, on_error
        self._outcome: Outcome | None = None
        self._rows: list[tuple[Request, Gain]] = []
        self.copy_button = PushButton(text="Copy table", name="copy_table")
        self.save_button = PushButton(text="Save table…", name="save_table")
        buttons = docking.row(self.copy_button, self.save_button)
        super().__init__(widgets=[buttons], labels=False, visible=False, name="gains")
        self.margins = (0, 0, 0, 0)
        self.native.setSizePolicy(
            QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum
        )
        self.view = TableView(self.go_to)
        self.view.setToolTip("Click a row to go to its region.")
        self.native.layout().insertWidget(0, self.view)
        self.plot = Plot("Gain of each plane", self._go_to_plane)
        self.plot.setToolTip("Each channel has a colour. Click to go to a plane.")
        self.native.layout().insertWidget(0, self.plot)
        self._places: np.ndarray = np.zeros(0)  # of the rows, along the plot's axis
        self.copy_button.clicked.connect(self._copy)
        self.save_button.clicked.connect(self._save)

    def list_gains(self, outcome: Outcome) -> None:
        """Show a run's gains, leaving out the columns that say nothing."""
        self._outcome = outcome
        self._rows = [
            (request, gain)
            for request, report in outcome.parts
            for gain in report.gains
        ]
        gains, several = [gain for _, gain in self._rows], len(outcome.images) > 1
        columns = {
            "Layer": [_image_of(*row).name for row in self._rows],
            "Plane": [", ".join(map(str, gain.plane)) for gain in gains],
            "Region": [
                str(number) for table in self.tables() for number in table["region"]
            ],
            "Ch.": [
                str(gain.channel * (len(own.images) == 1)) for own, gain in self._rows
            ],
            "Gain": ["kept" if gain.kept else f"{gain.gain:.3f}" for gain in gains],
            "95% interval": [
                "" if gain.kept else f"{gain.gain_low:.2f} to {gain.gain_high:.2f}"
                for gain in gains
            ],
            "Pixels": [str(gain.pixels) for gain in gains],
        }
        same = [name for name in ("Plane", "Ch.") if len(set(columns[name])) < 2]
        same += ["Pixels"] if several else ["Layer"]
        same += ["Region", "Pixels"] * all(gain.whole_plane for gain in gains)
        self.view.fill({k: v for k, v in columns.items() if k not in same})
        self.visible = bool(gains)
        self._plot_gains(outcome)

    def _plot_gains(self, outcome: Outcome) -> None:
        """Plot gains of whole planes, along the axis that the settings name."""
        places, curves = [], []
        for request, report in outcome.parts:
            if report.gains and all(gain.whole_plane for gain in report.gains):
                along = request.layout.stack_axes.index(request.settings.kind.axis)
                places += [gain.plane[along] for gain in report.gains]
                curves += _curves(report.gains, along)
        self.plot.setVisible(bool(curves))
        if curves:
            self._places = np.array(places)
            self.plot.draw(curves)

    def _go_to_plane(self, plane: int) -> None:
        self.go_to(row := int(abs(self._places - plane).argmin()))
        self.view.selectRow(row)

    def forget(self) -> None:
        """Hide gains that no longer describe what is on display."""
        self._outcome, self._rows, self.visible = None, [], False

    def tables(self) -> list[dict[str, Any]]:
        """Return each request's table as the library gives it, with its layers."""
        assert self._outcome is not None
        tables = []
        for request, report in self._outcome.parts:
            layout, names = request.layout, {}
            if len(self._outcome.images) > 1:
                names["layer"] = [
                    _image_of(request, gain).name for gain in report.gains
                ]
            tables.append(names | report.table(len(layout.stack), len(layout.space)))
        return tables

    def go_to(self, row: int) -> None:
        """Show the region of a row."""
        request, gain = self._rows[row]
        layout, index = request.layout, request.position.copy()
        index[[*layout.stack_axes, *layout.spatial_axes]] = *gain.plane, *gain.point
        if layout.channel_axis is not None and not request.colours_last:
            index[layout.channel_axis] = gain.channel
        dims, world = self._viewer.dims, to_viewer(self._viewer, index, request.image)
        dims.set_point(range(dims.ndim - len(world), dims.ndim), world)
        point = [*dims.point[: dims.ndim - len(world)], *world]
        # Newer releases of napari keep the camera in a scene.
        camera = getattr(self._viewer, "scene", self._viewer).camera
        camera.center = [point[axis] for axis in dims.displayed]

    def _copy(self) -> None:
        write_rows(text := StringIO(), self.tables(), "\t")
        QApplication.clipboard().setText(text.getvalue())

    def _save(self) -> None:
        name = f"{self._rows[0][0].image.name} gains"
        if path := saving.ask_for_path(self.native, name, {"Table (*.csv)": "csv"}):
            try:
                require_no_input([path], self._viewer.layers)
                write_table(path, self.tables())
            except OSError as error:
                self._on_error(error)


def _image_of(request: Request, gain: Gain) -> Image:
    return request.images[gain.channel if len(request.images) > 1 else 0]


def _curves(gains: list[Gain], along: int) -> list[Curve]:
    """Return a curve for each channel, and each place on the other axes."""
    series: dict[tuple[int, ...], list[Gain]] = {}
    for gain in gains:
        key = gain.channel, *gain.plane[:along], *gain.plane[along + 1 :]
        series.setdefault(key, []).append(gain)
    return [
        (
            key[0],
            np.array([row.plane[along] for row in rows]),
            np.array([row.gain for row in rows]),
        )
        for key, rows in series.items()
    ]
