"""Lay controls out so that they fit a narrow dock, and notice when it closes."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from qtpy.compat import isalive
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QDockWidget,
    QFrame,
    QLabel,
    QMainWindow,
    QScrollArea,
    QSizePolicy,
    QWidget,
)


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
    for widget in widgets:  # They share the width evenly, whatever they come to say.
        widget.native.setSizePolicy(
            QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed
        )
    return form(*widgets, layout="horizontal", labels=False, **options)


def folded(title: str, widgets: Sequence[Widget]) -> list[Widget]:
    """Return a heading, and a box of controls that a click on it unfolds."""
    box = form(form(*widgets, name=title.lower()), labels=False, visible=False)
    heading = PushButton(text=f"▸ {title}", name="unfold")
    heading.native.setStyleSheet("text-align: left; background: transparent")

    def toggle() -> None:
        box.visible = box.native.isHidden()
        heading.text = f"{'▸' if box.native.isHidden() else '▾'} {title}"

    heading.clicked.connect(toggle)
    return [heading, box]


def keep_room(widget: Widget) -> None:
    """Let a hidden widget keep its place, so that nothing moves when it shows."""
    policy = widget.native.sizePolicy()
    policy.setRetainSizeWhenHidden(True)
    widget.native.setSizePolicy(policy)


class Tabber(QTimer):
    """Makes a dock a tab beside others of its like, as a laptop has room for one."""

    def __init__(self, native: QWidget) -> None:
        super().__init__(native)
        self._placed = False
        self.setSingleShot(True)
        self.timeout.connect(self._place)
        self.start(0)  # napari docks a widget once it is made.

    def _place(self) -> None:
        dock, window = self.parent().parentWidget(), _root(self.parent())
        if not (isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)):
            return
        for other in window.findChildren(QDockWidget):
            if (
                any(tabber._placed for tabber in other.findChildren(Tabber))
                and not (other.isHidden() or other.isFloating())
                and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            ):
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                break
        self._placed = True


def fill(panel: Container, body: Sequence[Widget], footer: Sequence[Widget]) -> None:
    """Put controls into a panel. The body scrolls where the screen is too low."""
    upper, lower = (
        Container(widgets=widgets, labels=False) for widgets in (body, footer)
    )
    upper.margins, lower.margins = (6, 6, 6, 0), (6, 0, 6, 6)
    upper.native.layout().addStretch()
    panel.extend([upper, lower])
    panel.margins = (0, 0, 0, 0)
    panel.native.layout().insertWidget(0, _Scroller(upper.native), 1)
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
            widths = [
                label.fontMetrics().horizontalAdvance(label.text()) for label in labels
            ]
            # Forms of short labels then line up with each other.
            widths.append(watched.fontMetrics().horizontalAdvance("0" * 9))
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
        content, bar = self.widget(), self.verticalScrollBar()
        width = content.minimumSizeHint().width() + bar.sizeHint().width()
        return QSize(max(width, 340), 110)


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
