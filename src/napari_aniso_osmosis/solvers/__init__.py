"""Linear algebra, with no notion of a shadow."""
