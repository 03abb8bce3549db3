"""Shadows with no edge, whose light repeats along its own contours."""
