"""The positions of tiles on a grid that the user states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.settings.section import (
    Pair,
    Section,
    are_indices,
    number,
    one_of,
    refusal,
    setting,
)

_ORDERS = {
    "rows": "Row by row",
    "snake": "Row by row, back and forth",
    "columns": "Column by column",
    "column-snake": "Column by column, back and forth",
}


@dataclass(frozen=True)
class Grid(Section):
    """How the tiles were taken. The overlaps tell in which corner that began."""

    grid: Sequence[int] | None = setting(
        None,
        Pair(
            "the rows and the columns, as in 3,4",
            lambda size: are_indices(size) and len(size) == 2 and min(size) > 0,
        ),
        "Rows, columns",
        "The size of the grid, if the tiles have no positions. They are then taken in\n"
        "the order of their names.",
        empty="from the positions",
        flag="ROWS,COLUMNS",
    )
    overlap: float | Sequence[float] = setting(
        10,
        number(0, 85, several=True),
        "Overlap in %",
        "The percentage of a tile that the next one shares, roughly: one number, or\n"
        "down and across. It is 10 by default.",
        flag="PERCENT",
    )
    order: str = setting(
        "rows",
        one_of(_ORDERS),
        "Order",
        "How the stage went through the grid. A snake goes back and forth.",
        flag=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        overlaps = np.ravel(self.overlap)
        if len(overlaps) > 2:
            raise refusal("overlap", self.overlap, "one number or two")
        if ((overlaps > 0) & (overlaps < 1)).any():
            raise refusal("overlap", self.overlap, "in percent, such as 10")

    def corners(self, count: int, shape: Sequence[int]) -> np.ndarray:
        """Return the (tile, 2) rows and columns of so many tiles of a `shape`."""
        assert self.grid
        rows, columns = self.grid
        if rows * columns != count:
            raise InputError(
                "{grid} has {rows} x {columns} places, and there are {count} tiles. "
                "Correct it, or list the tiles' positions in a file.",
                rows=rows,
                columns=columns,
                count=count,
            )
        by_columns = self.order.startswith("column")
        length = rows if by_columns else columns
        line, along = np.divmod(np.arange(count), length)
        if self.order.endswith("snake"):
            along = np.where(line % 2, length - 1 - along, along)
        places = np.column_stack([along, line] if by_columns else [line, along])
        return places * (1 - np.divide(self.overlap, 100)) * shape
