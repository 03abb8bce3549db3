"""The raw tiles of a scan, from files to one picture.

A tile's position comes from a `listing`, from a stated `grid`, or from its own
metadata. `opening` puts tiles and positions together, and `stitched` describes and
writes the picture.
"""

from .grid import Grid
from .listing import REGISTERED, listing_in, write_listing
from .mounting import as_mounted
from .opening import Placement, RawScan, open_scan, scan_of_images
from .stitched import paths_beside, stitched, write_stitched

__all__ = [
    "REGISTERED",
    "Grid",
    "Placement",
    "RawScan",
    "as_mounted",
    "listing_in",
    "open_scan",
    "paths_beside",
    "scan_of_images",
    "stitched",
    "write_listing",
    "write_stitched",
]
