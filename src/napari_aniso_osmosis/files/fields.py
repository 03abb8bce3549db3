"""A mosaic's flat and dark fields, as a TIFF that other tools can open too."""

import json
from pathlib import Path

import numpy as np

from ..settings import PACKAGE
from . import formats
from .stored import Stored

_RECORD = {"format": f"{PACKAGE} fields", "format_version": 1}


def write_fields(path: Path, fields: np.ndarray) -> None:
    """Write (2, channel, row, column): the flat field's factors, and the dark."""
    formats.write(
        path, Stored(np.float32(fields), "QCYX", settings=json.dumps(_RECORD)), None
    )


def read_fields(path: Path) -> np.ndarray:
    """Read what `write_fields` wrote."""
    stored = formats.read(path)
    try:
        record = json.loads(stored.settings or "")
        name, version = record["format"], record["format_version"]
    except (ValueError, KeyError, TypeError):
        name = version = None
    if name != _RECORD["format"]:
        raise ValueError(f"{path} holds no fields. Use a file from --save-fields.")
    if version != _RECORD["format_version"]:
        raise ValueError(f"{path} has format_version {version!r}. Upgrade {PACKAGE}.")
    fields = np.asarray(stored.data, float).reshape(2, -1, *stored.data.shape[-2:])
    if not (np.isfinite(fields).all() and fields[0].min() > 0):
        raise ValueError(f"The flat field in {path} is not positive. Save it again.")
    return fields
