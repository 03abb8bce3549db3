"""The table of a run's gains."""

from collections.abc import Callable
from io import StringIO

import numpy as np
from magicgui.widgets import Container, PushButton
from napari import Viewer
from qtpy.QtWidgets import QApplication, QSizePolicy

from ...files.tables import write_rows, write_table
from ...report import Report
from ..layers import saving
from ..layers.request import Request
from ..layers.transforms import to_viewer
from ..qt import docking
from ..qt.table import TableView


class GainTable(Container):
    """Lists the gains. A click on a row goes to its region."""

    def __init__(self, viewer: Viewer, on_error: Callable[[Exception], None]) -> None:
        self._viewer, self._on_error = viewer, on_error
        self._shown: tuple[Request, Report] | None = None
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
        self.copy_button.clicked.connect(self._copy)
        self.save_button.clicked.connect(self._save)

    def list_gains(self, request: Request, report: Report) -> None:
        """Show a report's gains, leaving out the columns that say nothing."""
        self._shown, gains = (request, report), report.gains
        columns = {
            "Plane": [", ".join(map(str, it.plane)) for it in gains],
            "Region": [str(number) for number in self.columns()["region"]],
            "Ch.": [str(it.channel) for it in gains],
            "Gain": ["kept" if it.kept else f"{it.gain:.3f}" for it in gains],
            "95% interval": [
                "" if it.kept else f"{it.gain_low:.2f} to {it.gain_high:.2f}"
                for it in gains
            ],
            "Pixels": [str(it.pixels) for it in gains],
        }
        same = [name for name in ("Plane", "Ch.") if len(set(columns[name])) < 2]
        same += ["Region", "Pixels"] * all(it.whole_plane for it in gains)
        self.view.fill({k: v for k, v in columns.items() if k not in same})
        self.visible = bool(gains)

    def forget(self) -> None:
        """Hide gains that no longer describe what is on display."""
        self._shown, self.visible = None, False

    def columns(self) -> dict[str, np.ndarray]:
        """Return the whole table, as the library gives it."""
        assert self._shown is not None
        layout, report = self._shown[0].layout, self._shown[1]
        return report.table(len(layout.stack), len(layout.space))

    def go_to(self, row: int) -> None:
        """Show the region of a row."""
        assert self._shown is not None
        request, report = self._shown
        gain, layout, index = report.gains[row], request.layout, request.position.copy()
        index[[*layout.stack_axes, *layout.spatial_axes]] = *gain.plane, *gain.point
        if layout.channel_axis is not None and not request.image.rgb:
            index[layout.channel_axis] = gain.channel
        dims, world = self._viewer.dims, to_viewer(self._viewer, index, request.image)
        dims.set_point(range(dims.ndim - len(world), dims.ndim), world)
        point = [*dims.point[: dims.ndim - len(world)], *world]
        # Newer releases of napari keep the camera in a scene.
        camera = getattr(self._viewer, "scene", self._viewer).camera
        camera.center = [point[axis] for axis in dims.displayed]

    def _copy(self) -> None:
        write_rows(text := StringIO(), [self.columns()], "\t")
        QApplication.clipboard().setText(text.getvalue())

    def _save(self) -> None:
        assert self._shown is not None
        name = f"{self._shown[0].image.name} gains"
        if path := saving.ask_for_path(self.native, name, {"Table (*.csv)": "csv"}):
            try:
                write_table(path, [self.columns()])
            except OSError as error:
                self._on_error(error)
