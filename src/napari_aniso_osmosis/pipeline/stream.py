"""Choose the time steps that a viewer shows, so that they do not delay the result."""

from math import ceil, log, prod

from napari_aniso_osmosis.core.image.planes import Piece

_MEGAPIXEL = 1_100_000  # of a plane, up to which its own pixels are followed
_MOST_VALUES = 2 * _MEGAPIXEL  # likewise, of its windows in all channels together
_BINNED_VALUES = 150_000  # of the cells: detail against time
_SMALL = 300_000  # values that are always quick enough, and leave time for more steps
_FEWEST_STEPS, _MOST_STEPS = 6, 8


def binning(pieces: list[Piece], channels: int) -> int:
    """Return the pixels along one cell on which to take the steps."""
    pixels = sum(piece.window.pixels for piece in pieces)
    values, plane = pixels * channels, prod(pieces[0].window.space)
    if values <= (_MOST_VALUES if plane <= _MEGAPIXEL else _SMALL):
        return 1
    ndim = len(pieces[0].window.shape)
    return ceil((values / _BINNED_VALUES) ** (1 / ndim))


def shown_times(pieces: list[Piece], channels: int) -> list[float]:
    """Return powers of 4, up to about the time in which light crosses a window.

    Diffusion covers a distance in about its square.
    """
    largest = max((piece.window for piece in pieces), key=lambda window: window.pixels)
    last = round(log(largest.pixels ** (2 / len(largest.shape)), 4))
    values = channels * sum(piece.window.pixels for piece in pieces)
    count = _MOST_STEPS if values <= _SMALL else _FEWEST_STEPS
    return [4.0**power for power in range(last - count + 1, last + 1)]
