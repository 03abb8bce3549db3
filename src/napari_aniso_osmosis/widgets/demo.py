"""Open napari on a sample of each kind, and let the widgets correct them in turn."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QTimer

from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.corrections import CORRECTIONS

from .qt import docking

_SIDE, _GAP = 640, 24  # of each sample as it is shown
_PAUSE_MS = 700  # to see a sample before it is corrected


def show() -> None:
    """Run the demo until the viewer is closed."""
    viewer = napari.Viewer()
    steps = _steps(viewer)

    def go_on(panel: Any) -> None:
        if (
            docking.is_alive(panel.native)
            and (following := next(steps, None)) is not None
        ):
            QTimer.singleShot(_PAUSE_MS, partial(go_on, following))

    QTimer.singleShot(_PAUSE_MS, partial(go_on, next(steps)))
    napari.run()


def _steps(viewer: napari.Viewer) -> Iterator[Any]:
    """Yield the panel at work whenever the demo must wait."""
    panels: dict[str, Any] = {}
    demos = [(kind.title, demo) for kind in CORRECTIONS.values() for demo in kind.demos]
    for place, (name, (sample, _, choices)) in enumerate(demos):
        if name not in panels:
            panels[name] = viewer.window.add_plugin_dock_widget(PACKAGE, name)[1]
        panel, layers = panels[name], viewer.open_sample(PACKAGE, sample)
        for layer in layers:
            stack = layer.ndim - 2
            layer.scale = [1] * stack + [_SIDE / layer.data.shape[stack]] * 2
            corner = [(_SIDE + _GAP) * index for index in divmod(place, 3)]
            layer.translate = [0] * stack + corner
        for mask in layers[1:]:
            mask.contour = 1  # Filled, it would look like a shadow itself.
        panel.image.value = layers[0]
        viewer.reset_view()
        yield panel
        usual = {key: panel.controls[key].value for key in choices}
        _choose(panel, choices)
        panel.run()
        _choose(panel, usual)
        while panel.task is not None:
            yield panel


def _choose(panel: Any, choices: Mapping[str, Any]) -> None:
    for key, value in choices.items():
        panel.controls[key].value = value
