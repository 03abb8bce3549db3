"""The light across a shadow's edge, which is fitted and divided out."""
