"""Tiles that are not stitched, and lie at roughly known places.

`matching` finds how two tiles lie on each other, and `registration` makes one set of
positions of that. `adjustment` fits the light to the `overlaps`. `estimate` does all
this in turn, and `fusing` lays the even tiles into one picture.
"""
