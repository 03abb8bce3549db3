"""Tiles that are not stitched, and lie at known places: flattened, then levelled."""
