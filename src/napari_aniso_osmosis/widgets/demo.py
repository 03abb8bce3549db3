"""Open napari on a sample, with the widget docked and running."""

import napari
from qtpy.QtCore import QTimer

from ..settings import PACKAGE


def show() -> None:
    """Run the demo until the viewer is closed."""
    viewer = napari.Viewer()
    viewer.open_sample(PACKAGE, "histology")
    _, widget = viewer.window.add_plugin_dock_widget(PACKAGE, "Remove shadow")
    QTimer.singleShot(300, viewer.reset_view)  # The dock has narrowed the canvas.
    QTimer.singleShot(600, widget.run)
    napari.run()
