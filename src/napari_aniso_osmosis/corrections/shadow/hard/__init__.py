"""Shadows with an edge, which the user paints: the kind that the paper treats."""
