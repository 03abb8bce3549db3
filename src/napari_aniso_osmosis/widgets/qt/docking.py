"""Lay controls out so that they fit a narrow dock, and notice when it closes."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from qtpy.compat import isalive
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import QFrame, QLabel, QScrollArea, QSizePolicy, QWidget


def is_alive(native: QWidget) -> bool:
    """Whether Qt has not yet deleted a widget."""
    return bool(isalive(native))


def form(*widgets: Widget, **options: Any) -> Container:
    """Stack controls beside their labels."""
    container = Container(widgets=widgets, **options)
    container.margins = (0, 0, 0, 0)
    if container.labels:
        _LabelAligner(container.native)
    return container


def row(*widgets: Widget, **options: Any) -> Container:
    """Put controls side by side."""
    return form(*widgets, layout="horizontal", labels=False, **options)


def folded(title: str, widgets: Sequence[Widget]) -> list[Widget]:
    """Return a heading, and the controls that a click on it unfolds."""
    content = form(*widgets, name=title.lower(), visible=False)
    heading = PushButton(text=f"▸ {title}", name="unfold")
    heading.native.setStyleSheet("text-align: left; background: transparent")

    def toggle() -> None:
        content.visible = content.native.isHidden()
        heading.text = f"{'▸' if content.native.isHidden() else '▾'} {title}"

    heading.clicked.connect(toggle)
    return [heading, content]


def fill(panel: Container, widgets: Sequence[Widget]) -> None:
    """Put controls into a panel, which scrolls where the screen is too low."""
    body = Container(widgets=widgets, labels=False)
    body.margins = (6, 6, 6, 6)
    body.native.layout().addStretch()
    panel.append(body)
    panel.margins = (0, 0, 0, 0)
    panel.native.layout().addWidget(_Scroller(body.native))
    panel.native.setSizePolicy(
        QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding
    )


class _LabelAligner(QObject):
    """Gives a form's labels one width. magicgui measures before the style applies."""

    def __init__(self, native: QWidget) -> None:
        super().__init__(native)
        native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.Show, QEvent.Type.FontChange):
            labels = watched.findChildren(QLabel)
            widths = [it.fontMetrics().horizontalAdvance(it.text()) for it in labels]
            for label in labels:
                label.setFixedWidth(max(widths) + 14)
        return False


class _Scroller(QScrollArea):
    """Scrolls up and down only, and asks for the width that its content needs."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidgetResizable(True)
        self.setWidget(content)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return bool(super().eventFilter(watched, event))

    def minimumSizeHint(self) -> QSize:
        bar = self.verticalScrollBar().sizeHint().width()
        return QSize(max(self.widget().minimumSizeHint().width() + bar, 320), 196)


class Watcher(QObject):
    """Calls `on_closed` when a widget loses its dock, or its window closes."""

    def __init__(self, native: QWidget, on_closed: Callable[[], None]) -> None:
        super().__init__(native)
        self._on_closed = on_closed
        native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Watch for the two ways in which a dock ends."""
        kind = event.type()
        if (kind == QEvent.Type.ParentChange and watched.parent() is None) or (
            kind == QEvent.Type.Hide and not _root(watched).isVisible()
        ):
            self._on_closed()
        return False


def _root(widget: QWidget) -> QWidget:
    """Return the viewer's window, also for a dock that floats."""
    while (parent := widget.parentWidget()) is not None:
        widget = parent
    return widget
