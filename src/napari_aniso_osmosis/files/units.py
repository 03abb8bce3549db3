"""Units of length and time, under the names that files and napari use."""

Quantity = tuple[float, str]
"""A number and its unit, which is empty for pixels."""

# Each unit in micrometres or seconds. OME's symbol comes first, then NGFF's name.
_LENGTHS = {
    "pm picometer": 1e-6,
    "Å angstrom Å": 1e-4,
    "nm nanometer": 1e-3,
    "µm micrometer μm um micron": 1.0,
    "mm millimeter": 1e3,
    "cm centimeter": 1e4,
    "in inch inches": 25400.0,
    "dm decimeter": 1e5,
    "ft foot feet": 304800.0,
    "m meter": 1e6,
    "km kilometer": 1e9,
}
_TIMES = {
    "fs femtosecond": 1e-15,
    "ps picosecond": 1e-12,
    "ns nanosecond": 1e-9,
    "µs microsecond μs us": 1e-6,
    "ms millisecond msec": 1e-3,
    "s second sec": 1.0,
    "min minute": 60.0,
    "h hour hr": 3600.0,
    "d day": 86400.0,
}
_ROWS = {name: row for row in [*_LENGTHS, *_TIMES] for name in row.split()}


def _row(unit: str) -> str:
    if len(unit) > 3:  # Only in a symbol does the case matter.
        plain = unit.lower().replace("metre", "meter")
        return _ROWS.get(plain) or _ROWS.get(plain.removesuffix("s"), "")
    return _ROWS.get(unit, "")


def quantity(value: float, unit: object) -> Quantity:
    """Return a number with its unit, however the file says that it has none."""
    none = str(unit).strip().lower() in ("none", "pixel", "pixels", "reference frame")
    return float(value), "" if none else str(unit).strip()


def symbol(unit: str) -> str:
    """Return OME's symbol for a unit, or nothing if it is unknown."""
    return _row(unit).partition(" ")[0]


def long_name(unit: str) -> str:
    """Return NGFF's name for a unit, or nothing if it is unknown."""
    return "".join(_row(unit).split()[1:2])


def is_time(unit: str) -> bool:
    """Whether a unit is one of time."""
    return _row(unit) in _TIMES


def fits(axis: str, unit: str) -> bool:
    """Whether a unit is known, and of the kind that an axis is measured in."""
    return _row(unit) in (_TIMES if axis == "T" else _LENGTHS)


def converted(given: Quantity | None, unit: str) -> float | None:
    """Return a quantity in another unit, if both are of one kind."""
    if given is None:
        return None
    own, wanted = _row(given[1]), _row(unit)
    for table in (_LENGTHS, _TIMES):
        if own in table and wanted in table:
            return given[0] * (table[own] / table[wanted])
    return given[0] if given[1] == unit else None
