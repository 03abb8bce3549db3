"""A read-only table of plain text, however many rows it has."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

_ROWS_IN_VIEW = 5


class _Columns(QAbstractTableModel):
    def __init__(
        self, columns: Mapping[str, Sequence[str]], parent: QTableView
    ) -> None:
        super().__init__(parent)
        self._names, self._columns = list(columns), list(columns.values())

    def rowCount(self, _: Any = None) -> int:
        return len(self._columns[0]) if self._columns else 0

    def columnCount(self, _: Any = None) -> int:
        return len(self._columns)

    def data(self, index: Any, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        shown = role == Qt.ItemDataRole.DisplayRole
        return self._columns[index.column()][index.row()] if shown else None

    def headerData(
        self, at: int, side: Any, role: Any = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        shown = (
            role == Qt.ItemDataRole.DisplayRole and side == Qt.Orientation.Horizontal
        )
        return self._names[at] if shown else None


class TableView(QTableView):
    """Calls `on_row` with the number of a row that is clicked."""

    def __init__(self, on_row: Callable[[int], None]) -> None:
        super().__init__()
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.horizontalHeader().setSectionResizeMode(
            QHeaderView.ResizeMode.ResizeToContents
        )
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setDefaultSectionSize(40)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.clicked.connect(lambda index: on_row(index.row()))

    def fill(self, columns: Mapping[str, Sequence[str]]) -> None:
        """Show these columns, and be as high as a few rows."""
        before = self.model()
        self.setModel(model := _Columns(columns, self))
        if before is not None:
            before.deleteLater()
        rows = (
            min(model.rowCount(), _ROWS_IN_VIEW)
            * self.verticalHeader().defaultSectionSize()
        )
        self.setFixedHeight(rows + self.horizontalHeader().sizeHint().height() + 18)
