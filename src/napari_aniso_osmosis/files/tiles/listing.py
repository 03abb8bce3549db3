"""Files that list the tiles' positions: Fiji's TileConfiguration.txt, and tables."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import units
from ..drafts import replacing

FIJI = "TileConfiguration.txt"
REGISTERED = "TileConfiguration.registered.txt"

_FIJI_LINE = re.compile(r"(.*?)\s*;\s*(\d*)\s*;\s*\((.*)\)[\s;]*")
_NAMES = "filename", "file", "path", "name", "image", "tile"  # the best heading first
_AXES = ("y", "x"), ("row", "col"), ("row", "column")
_FILLERS = {"position", "pos", "stage", "coordinate", "coord", "in", "offset"}
_PIXELS = {"px", "pix", "pixel", "pixels"}
_PLAIN = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_TABLES = ".csv", ".tsv"


class Listing(NamedTuple):
    """The lines of such a file.

    Attributes
    ----------
    names : list of str
        The tiles' files, unless it names none.
    series : list
        Each tile's number within its file, or None.
    places : (tile, 2) array
        Along Y and X.
    unit : str, optional
        Empty for pixels, and None if the file does not say.
    """

    path: Path
    names: list[str]
    series: list[int | None]
    places: np.ndarray
    unit: str | None
    has_depths: bool = False


def listing_in(folder: Path, *, or_table: bool = False) -> Path | None:
    """Return a folder's TileConfiguration, or else its only table of positions."""
    paths = {path.name.lower(): path for path in sorted(folder.iterdir())}
    if fiji := paths.get(FIJI.lower()) or paths.get(REGISTERED.lower()):
        return fiji
    tables = [
        path
        for name, path in paths.items()
        if or_table and name.endswith(_TABLES) and not name.startswith(".")
        if path.is_file() and _header(_lines(path))
    ]
    return tables[0] if len(tables) == 1 else None


def read_listing(path: Path) -> Listing:
    """Read either sort of file, by what it holds."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file. Check the positions' path.")
    lines = _lines(path)
    is_fiji = any(_FIJI_LINE.fullmatch(line.strip()) for line in lines)
    listing = (_read_fiji if is_fiji else _read_table)(path, lines)
    if not len(listing.places):
        raise ValueError(f"{path} lists no tile. Give each tile a line.")
    return listing


def write_listing(path: Path, names: Sequence[str], corners: np.ndarray) -> None:
    """Write Fiji's format. A name may end in "; " and the tile's number in its file."""
    lines = ["# The tiles' corners, as x and y in pixels", "dim = 2"]
    lines += ["multiseries = true"] * any(";" in name for name in names)
    for name, (y, x) in zip(names, corners.round(2) + 0.0, strict=True):
        lines.append(f"{name}{'; ' * (';' not in name)}; ({x:.2f}, {y:.2f})")
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _lines(path: Path) -> list[str]:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    return unicodedata.normalize("NFC", text).rstrip("\x1a").splitlines()


def _read_fiji(path: Path, lines: list[str]) -> Listing:
    names, series, places = [], [], []
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or re.match(r"#|(dim|multiseries)\s*=", line):
            continue
        found = _FIJI_LINE.fullmatch(line)
        texts = re.split(r",\s+" if ", " in line else ",", found[3]) if found else []
        if not found or len(texts) not in (2, 3):
            raise ValueError(
                f"Line {number} of {path} is not of the form "
                f'"tile.tif; ; (0.0, 0.0)": {line[:80]!r}. Mend it.'
            )
        x, y, *z = (_number(text, path, number) for text in texts)
        names.append(found[1])
        series.append(int(found[2]) if found[2] else None)
        places.append([y, x, sum(z)])
    table = np.reshape(places, (-1, 3))
    has_depths = bool((table[:, 2] != table[:1, 2]).any())
    return Listing(path, names, series, table[:, :2], "", has_depths)


class _Header(NamedTuple):
    line: int
    delimiter: str
    name: int | None  # the column
    axes: list[int]  # those of Y and X
    units: set[str | None]


def _header(lines: list[str]) -> _Header | None:
    """Find the line that names a table's columns, below any title."""
    for number, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            cells = next(_rows([line[:2000].lstrip("# ")], delimiter), [])
            headings = [*map(_heading, cells)]
            words = [word for word, _ in headings]
            if pair := next((pair for pair in _AXES if {*pair} <= {*words}), None):
                axes = [words.index(word) for word in pair]
                name = next((words.index(it) for it in _NAMES if it in words), None)
                said = {headings[at][1] for at in axes}
                return _Header(number, delimiter, name, axes, said)
    return None


def _heading(text: str) -> tuple[str, str | None]:
    """Return what a column holds, and its unit. "Stage X (µm)" is ("x", "µm")."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[XY])(?=[A-Z][a-z])", " ", text)
    words = [it for it in re.findall(r"[^\W_]+", parted.lower()) if it not in _FILLERS]
    if len(words) > 1 and (words[-1] in _PIXELS or units.fits("X", words[-1])):
        return "".join(words[:-1]), units.symbol(words[-1])
    return re.sub(
        "^(pos|stage)|pos$|^(tile|image)(?=name|file)", "", "".join(words)
    ), None


def _rows(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    plain = (line.replace("\0", "") for line in lines)
    return csv.reader(plain, delimiter=delimiter, skipinitialspace=True)


def _read_table(path: Path, lines: list[str]) -> Listing:
    if (header := _header(lines)) is None:
        raise ValueError(
            f"{path} is no TileConfiguration, and no table with the columns x and y. "
            'Give it a first line such as "file,x,y".'
        )
    if len(header.units) > 1:
        raise ValueError(
            f"The columns x and y of {path} differ in unit. Give them one."
        )
    names, places = [], []
    for number, line in enumerate(lines[header.line + 1 :], header.line + 2):
        cells = [cell.strip() for cell in next(_rows([line], header.delimiter), [])]
        if not any(cells) or cells[0].startswith("#"):
            continue
        width = len(next(_rows([lines[header.line]], header.delimiter)))
        if any(cells[width:]):
            raise ValueError(
                f"Line {number} of {path} has more cells than its header. Write "
                "numbers with a decimal point."
            )
        cells += [""] * width
        places.append([_number(cells[at], path, number) for at in header.axes])
        names += [] if header.name is None else [cells[header.name]]
    table = np.reshape(places, (-1, 2))
    return Listing(path, names, [None] * len(table), table, header.units.pop())


def _number(text: str, path: Path, line: int) -> float:
    """Read a number in any spelling that can mean only one thing."""
    plain = re.sub(r"[\s']", "", text).replace("\u2212", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", plain):
        raise ValueError(
            f"In line {line} of {path}, the comma of {text!r} may mark decimals or "
            "thousands. Write numbers with a decimal point, and no other mark."
        )
    if re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+(\.\d*|,\d{3})", plain):
        plain = plain.replace(",", "")
    elif re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+,\d*", plain):
        plain = plain.replace(".", "")
    if not re.fullmatch(_PLAIN, plain := plain.replace(",", ".")):
        raise ValueError(
            f"Line {line} of {path} has {text!r} for a position. Give a number."
        )
    return float(plain)
