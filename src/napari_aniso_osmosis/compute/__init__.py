"""Compilation, threads and array helpers, with no notion of osmosis."""
