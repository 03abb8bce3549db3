"""Stripes: many thin shadows whose light is steady along one direction."""
