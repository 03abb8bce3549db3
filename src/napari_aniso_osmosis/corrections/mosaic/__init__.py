"""Stitched mosaics, whose light repeats from tile to tile."""
