"""A small plot of curves along an axis of planes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = "#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00"
_HEIGHT = 130  # pixels

Curve = tuple[int, np.ndarray, np.ndarray]
"""A channel, which sets the colour, and the planes with their values."""


class Plot(QWidget):
    """Calls `on_plane` with the plane that is clicked."""

    def __init__(self, title: str, on_plane: Callable[[int], None]) -> None:
        super().__init__()
        self.curves: Sequence[Curve] = ()
        self._title, self._on_plane = title, on_plane
        self.setFixedHeight(_HEIGHT)
        self.hide()

    def draw(self, curves: Sequence[Curve]) -> None:
        """Show these curves, or hide if there are none."""
        self.curves = curves
        self.setVisible(bool(curves))
        self.update()

    def paintEvent(self, event: Any) -> None:
        """Draw the frame with its limits, and the curves."""
        if not self.curves:
            return
        painter, box, last = QPainter(self), self._box(), self._last_plane()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        values = np.concatenate([curve[2] for curve in self.curves])
        low, high = min(values.min(), 0.95), max(values.max(), 1.05)
        painter.setPen(self.palette().text().color())
        painter.drawRect(box)
        side = Qt.AlignmentFlag
        left = QRectF(0, box.top(), box.left() - 4, box.height())
        below = QRectF(
            box.left(), box.bottom(), box.width(), self.height() - box.bottom()
        )
        for area, place, text in (
            (left, side.AlignRight | side.AlignTop, f"{high:.2f}"),
            (left, side.AlignRight | side.AlignBottom, f"{low:.2f}"),
            (below, side.AlignLeft, "0"),
            (below, side.AlignHCenter, self._title),
            (below, side.AlignRight, str(last)),
        ):
            painter.drawText(area, place, text)
        for channel, planes, values in self.curves:
            across = box.left() + box.width() * planes / last
            down = box.bottom() - box.height() * (values - low) / (high - low)
            painter.setPen(QPen(QColor(_COLOURS[channel % len(_COLOURS)]), 1.5))
            painter.drawPolyline(QPolygonF([*map(QPointF, across, down)]))
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        """Go to the plane under the mouse."""
        box = self._box()
        share = np.clip((event.pos().x() - box.left()) / box.width(), 0, 1)
        self._on_plane(round(share * self._last_plane()))

    def _box(self) -> QRectF:
        font = self.fontMetrics()
        left = font.horizontalAdvance("00.00") + 6
        return QRectF(
            left, 4, self.width() - left - 4, self.height() - font.height() - 8
        )

    def _last_plane(self) -> int:
        return max(1, *(int(curve[1].max()) for curve in self.curves))
