"""The small controls that the panels are made of."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Label, LineEdit
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
)

RED, AMBER = "#e5484d", "#e3a008"  # the accents of an error and of a warning


class _WheelGuard(QObject):
    """Leaves the wheel to the dock's scroll bar, which it was meant for."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel:
            event.ignore()
            return True
        return False


class _MiddleElider(QObject):
    """Shortens a long entry in its middle, as layers' names differ at their ends."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Paint:
            return False
        watched.initStyleOption(option := QStyleOptionComboBox())
        combo, text = (
            QStyle.ComplexControl.CC_ComboBox,
            QStyle.SubControl.SC_ComboBoxEditField,
        )
        room = watched.style().subControlRect(combo, option, text, watched).width()
        option.currentText = watched.fontMetrics().elidedText(
            option.currentText, Qt.TextElideMode.ElideMiddle, room - 2
        )
        painter = QStylePainter(watched)
        painter.setPen(watched.palette().text().color())
        painter.drawComplexControl(combo, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        painter.end()
        return True


class Menu(ComboBox):
    """A drop-down list whose longest entry does not widen the dock."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(14)
        self.native.installEventFilter(_WheelGuard(self.native))
        self.native.installEventFilter(_MiddleElider(self.native))
        self.native.setSizePolicy(
            QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed
        )

    def reset_choices(self, *_: Any) -> None:
        """Keep the present entries, though napari asks whenever its layers change."""
        if not len(self):
            super().reset_choices()


class LayerPicker(Menu):
    """Offers `layers()`, and follows the newest that `suits` until one is settled on.

    With `nothing`, the entry of that name picks no layer.
    """

    def __init__(
        self,
        layers: Callable[[], Sequence[Layer]],
        suits: Callable[[Layer], bool] = lambda _: False,
        nothing: str | None = None,
        **options: Any,
    ) -> None:
        self._layers, self._suits, self._nothing = layers, suits, nothing
        self._settled = self._updating = False
        super().__init__(**options)
        self.changed.connect(self.settle)

    def settle(self) -> None:
        """Stay with the layer now picked, for as long as it exists."""
        self._settled = self._settled or not self._updating

    def unsettle(self) -> None:
        """Follow the newest layer again."""
        self._settled = False

    def reset_choices(self, *_: Any) -> None:
        """Bring the list up to date with the viewer."""
        layers = list(self._layers())
        before = wanted = self.value if len(self) else None
        self._settled &= before in layers
        if not self._settled:
            wanted = next(filter(self._suits, reversed(layers)), None)
        entries: list[tuple[str, Layer | None]] = [
            (layer.name, layer) for layer in layers[::-1]
        ]
        if self._nothing or (wanted is None and layers):
            # The space sets it apart from a layer of the same name.
            entries.insert(0, (f"{self._nothing or 'Choose a layer'} ", None))
        with self.changed.blocked():
            self.native.clear()
            self.choices = entries
            if entries:
                self.native.setCurrentIndex(
                    [value for _, value in entries].index(wanted)
                )
        if wanted is not before:
            self._updating = True
            self.changed.emit(wanted)
            self._updating = False


class TextLine(Label):
    """Plain, wrapped text that takes no room while it is empty."""

    def __init__(self, name: str) -> None:
        super().__init__(name=name, visible=False)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(
            Qt.TextInteractionFlag.TextSelectableByMouse
        )
        self.native.setWordWrap(True)
        self._said: tuple[str, str | None] = "", None
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)

    def say(self, text: str, accent: str | None = None) -> None:
        """Show `text`, beside a bar of the colour `accent`, if any."""
        if (text, accent) == self._said:  # Each change redraws the whole window.
            return
        self._said = text, accent
        self.value, self.visible = text, bool(text)
        bar = f"QLabel {{ border-left: 3px solid {accent}; padding-left: 4px }}"
        self.native.setStyleSheet(bar if accent else "")


class Numbers(LineEdit):
    """A field for one number or several. While empty, it shows what applies."""

    def __init__(self, placeholder: str, **options: Any) -> None:
        super().__init__(**options)
        self.native.setPlaceholderText(placeholder)
