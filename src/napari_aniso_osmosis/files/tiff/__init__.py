"""TIFF, with the metadata of ImageJ, OME and instruments."""

from .linked import members
from .reading import read
from .writing import write

__all__ = ["members", "read", "write"]
