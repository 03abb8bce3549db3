"""Shadows that the user marks, with an edge or with none."""
