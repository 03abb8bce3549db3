"""The public calls for shadows that the user marks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.core.timeline import checked_times
from napari_aniso_osmosis.corrections.shadow.edges.regions import find_shadows
from napari_aniso_osmosis.corrections.shadow.hard.directions import direction_field
from napari_aniso_osmosis.corrections.shadow.hard.estimate import estimate_shadows
from napari_aniso_osmosis.corrections.shadow.hard.osmosis import Osmosis
from napari_aniso_osmosis.corrections.shadow.hard.outlines import outlines
from napari_aniso_osmosis.corrections.shadow.osmosis.operator import energy
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.numerics.arrays import Array, as_array, is_lazy
from napari_aniso_osmosis.numerics.threads import all_cores
from napari_aniso_osmosis.pipeline.chain import Step, corrected, runs_on

from .keywords import keywords
from .options import ImageOptions, OffsetOptions, PlaneOptions


class OutlineOptions(OffsetOptions, total=False):
    """For the boundary of filled regions."""

    width: float | None
    channel_axis: int | None
    spatial_ndim: int
    spatial_axes: Sequence[int] | None


class DirectionOptions(TypedDict, total=False):
    """How the direction of the structures is estimated."""

    spatial_ndim: int
    spacing: Sequence[float] | None
    method: str | None
    sigma: float
    rho: float | None
    scales: Sequence[float]


class OrientationOptions(ImageOptions, DirectionOptions, total=False):
    """For the direction of the structures alone."""


class ModelOptions(DirectionOptions, total=False):
    """The equation's parameters."""

    preset: Literal["default", "paper", "isotropic"]
    epsilon: float | str | None
    coupling: float | None


class OperatorOptions(ModelOptions, OffsetOptions, total=False):
    """For the equation's matrix."""

    robust: bool | None


class _MaskOptions(TypedDict, total=False):
    mask_kind: Literal["auto", "boundary", "regions", "soft", "soft_edge"]
    snap: bool
    keep_texture: bool
    tone: Literal["linear", "fitted"]
    same_in: Literal["none", "channels", "planes", "both"]
    fixed_shadow: bool
    width: float | None
    reference: Literal["largest", "mean"] | Sequence[int] | None


class ShadowOptions(OperatorOptions, PlaneOptions, _MaskOptions, total=False):
    """For a shadow that the user marks."""


class EvolveOptions(ShadowOptions, total=False):
    """For its time steps too."""

    integrator: Literal["krylov", "leja"]
    tau: float | Sequence[float] | None
    final_time: float | None
    stop_tolerance: float | None


@keywords(Shadow, dark_level=None)
def remove_shadow(
    image: ArrayLike,
    boundary: ArrayLike | None,
    *,
    orientation: ArrayLike | None = None,
    guide: ArrayLike | None = None,
    **settings: Unpack[ShadowOptions],
) -> Array:
    """Remove the shadows that `boundary` marks.

    For a shadow with an edge, the result is the steady state of osmosis.
    Unless `dark_level` gives the camera's offset, it is found. The paper's presets, and
    a `guide`, take it to be 0.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr, of any real type. Axes besides the channels and the last
        `spatial_ndim` are a stack, which is corrected plane by plane.
    boundary : array
        Non-zero on a band that covers each shadow's edge and penumbra. It is
        broadcast over the stack and the channels. A plane with none is unchanged.
        With ``mask_kind="soft"`` it is a generous area over each shadow instead.
    orientation : array, optional
        Vectors along the structures, with their components last and in axis order,
        or one for all pixels.
        Where a vector is zero, the direction is estimated.
    guide : array, optional
        A positive image v, for the paper's general model. The drift is then
        ``grad log v`` everywhere, and the result ``mean(image) / mean(v) * v``.
        `boundary` marks where W is anisotropic; None or an empty one is everywhere.
    {settings}

    Returns
    -------
    array
        With the image's shape and units, in float32, or float64 for float64 input.
        For Dask or Zarr input, it is a lazy Dask array.

    Raises
    ------
    ValueError, TypeError
        For input that does not fit together, or a parameter out of range.
    MemoryError
        At once, if the solve cannot fit.
    ConvergenceError
        If the solver does not reach its accuracy.

    Warns
    -----
    OsmosisWarning
        If the mask was filled, open or too thin, a large lit region went dark, a gain
        is uncertain, or a camera offset that was left out would change one.

    References
    ----------
    Parisotto, Calatroni, Caliari, Schönlieb and Weickert, "Anisotropic osmosis
    filtering for shadow removal in images", arXiv:1809.06298,
    doi:10.1088/1361-6420/ab08d2.

    Examples
    --------
    >>> image = np.full((32, 48), 100.0)
    >>> image[:, 32:] = 40
    >>> boundary = np.zeros(image.shape, bool)
    >>> boundary[:, 30:34] = True
    >>> float(remove_shadow(image, boundary).min().round(1))
    100.0
    """
    chosen = _shadow(settings, guide)
    return corrected(
        image, Step.of(chosen, boundary, orientation=orientation, guide=guide)
    )


@keywords(Shadow, dark_level=None)
def measure_shadows(
    image: ArrayLike,
    boundary: ArrayLike,
    *,
    orientation: ArrayLike | None = None,
    **settings: Unpack[ShadowOptions],
) -> dict[str, np.ndarray]:
    """Return the gains that `remove_shadow` applies, each with a 95% interval.

    It warns as `remove_shadow` does. A lazy image is read where it has shadows.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr, as in `remove_shadow`.
    boundary : array
        The mask of the shadows, as in `remove_shadow`.
    orientation : array, optional
        Vectors along the structures, as in `remove_shadow`.
    {settings}

    Returns
    -------
    dict of arrays
        A row for each region, plane and channel that has light. `gain` is the light
        after over the light before, from `gain_low` to `gain_high`, the error of
        `dark_level` included. `kept` marks the reference region, and `pixels` counts
        those with data. `plane-0`, ... index the stack, and `point-0`, ... a pixel well
        inside. `region` numbers those of a plane from 1.

    Examples
    --------
    >>> image = np.repeat([[100.0, 40.0]], 32, axis=0).repeat([32, 16], axis=1)
    >>> table = measure_shadows(image, [abs(np.arange(48) - 31.5) < 2] * 32)
    >>> table["gain"].round(2).tolist(), table["kept"].tolist()
    ([1.0, 2.5], [True, False])
    """
    (run,) = runs_on(
        image,
        Step.of(_shadow(settings), boundary, orientation=orientation),
        measuring=True,
    )
    return run.measure()


@keywords(Shadow, dark_level=None)
def evolve(
    image: ArrayLike,
    boundary: ArrayLike | None,
    times: Iterable[float] | None = None,
    *,
    orientation: ArrayLike | None = None,
    guide: ArrayLike | None = None,
    **settings: Unpack[EvolveOptions],
) -> Iterator[tuple[float, Array]]:
    """Follow the osmosis equation in time, and yield ``(t, frame)``.

    Texture is put back only in the frame at infinite time.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr, as in `remove_shadow`.
    boundary : array
        The mask of the shadows, as in `remove_shadow`.
    times : rising numbers, optional
        They may end with ``inf``. By default they are 1, 4, 16, ... until the image
        has settled, and then ``inf``, with the result of `remove_shadow`.
    orientation : array, optional
        Vectors along the structures, as in `remove_shadow`.
    guide : array, optional
        The positive image v of the paper's general model, as in `remove_shadow`.
    {settings}

    Yields
    ------
    time : float
        The equation's time t.
    frame : array
        The image at that time.

    Examples
    --------
    >>> image = np.repeat([[100.0, 40.0]], 16, axis=0).repeat(16, axis=1)
    >>> boundary = np.zeros(image.shape, bool)
    >>> boundary[:, 14:18] = True
    >>> steps = evolve(image, boundary, preset="paper", tau=100, final_time=300)
    >>> [(t, float(frame.mean().round(3))) for t, frame in steps]
    [(100.0, 70.0), (200.0, 70.0), (300.0, 70.0)]
    """
    chosen = _shadow(settings, guide)
    times = None if times is None else checked_times(times, chosen.time)
    (run,) = runs_on(
        image, Step.of(chosen, boundary, orientation=orientation, guide=guide)
    )

    def frames(steps: Iterator[float]) -> Iterator[tuple[float, Array]]:
        messages: set[str] = set()
        for time in steps:
            fresh = [
                finding
                for finding in run.report().findings
                if str(finding) not in messages
            ]
            Report(fresh).announce()
            messages.update(map(str, fresh))
            yield time, run.picture(lasting=True)

    return frames(run.follow(run.light.pieces, times))


@keywords(Shadow, dark_level="auto")
def find_shadow(
    image: ArrayLike,
    points: ArrayLike,
    *,
    lit: ArrayLike | None = None,
    **settings: Unpack[ImageOptions],
) -> Array:
    """Find the shadow under each of some points.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr. A lazy one is read only around the points. RGB and RGBA
        need no `channel_axis`. The planes of a stack are taken to share their shadows.
    points : (N, 2) array
        A row and a column in each shadow, best near its middle.
    lit : (N, 2) array, optional
        Points that are in the light, and must stay out of the regions.
    {settings}

    Returns
    -------
    (row, column) array of bool
        The filled regions, for `remove_shadow` with ``mask_kind="regions"``. It is lazy
        for a lazy image.

    Warns
    -----
    OsmosisWarning
        If a point lies in no shadow, or an outline is uncertain. Also if a shadow has
        no edge: its region is then a generous area, for ``mask_kind="soft"``.

    Examples
    --------
    >>> image = np.full((128, 128), 100.0)
    >>> image[:, 80:] = 40
    >>> find_shadow(image, [(60, 100)])[60, [75, 85]].tolist()
    [False, True]
    """
    pixels = as_array(image, "image")
    is_coloured = pixels.ndim == 3 and pixels.shape[-1] in (3, 4)
    if is_coloured and settings["channel_axis"] is None:
        settings["channel_axis"] = -1
    planes = Planes(image if hasattr(image, "dims") else pixels, _shadow(settings))
    found = find_shadows(
        planes, np.asarray(points), np.asarray([] if lit is None else lit)
    )
    found.report.announce()
    return found.mask(lazy=is_lazy(planes.image))


@keywords(Shadow, method="structure_tensor")
def estimate_orientation(
    image: ArrayLike, boundary: ArrayLike, **settings: Unpack[OrientationOptions]
) -> np.ndarray:
    """Estimate the direction of the structures, blind to the shadow's edge.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr, as in `remove_shadow`.
    boundary : array
        Non-zero on the pixels that are ignored. It is taken as it is.
    {settings}

    Returns
    -------
    array of float32
        A unit vector along the structures at each pixel, with its components last and
        in axis order. A stack's axes keep their places.
        They are zero on a plane with no boundary. In a volume they are
        the direction of least change, in physical space.

    Examples
    --------
    >>> rows = np.ones((32, 32)) * (2 + np.sin(np.arange(32)))[:, None]
    >>> abs(estimate_orientation(rows, np.eye(32))[16, 16]).round(2).tolist()
    [0.0, 1.0]
    """
    return direction_field(Planes(image, _shadow(settings), boundary))


@keywords(Shadow)
def osmosis_operator(
    image: ArrayLike,
    boundary: ArrayLike | None,
    *,
    orientation: ArrayLike | None = None,
    guide: ArrayLike | None = None,
    **settings: Unpack[OperatorOptions],
) -> sparse.csr_array:
    """Return the matrix A of ``du/dt = A u``, for one channel of one plane.

    Parameters
    ----------
    image : array
        One channel of one plane, or of one volume.
    boundary : array
        Non-zero on the band over the shadow's edge. It is taken as it is.
    orientation : array, optional
        Vectors along the structures, as in `remove_shadow`.
    guide : array, optional
        The positive image v of the paper's general model, as in `remove_shadow`.
    {settings}

    Returns
    -------
    sparse array
        Pixels are numbered in C order. A is irreducible, its columns sum to zero, and
        its other entries are not negative. Holding a reference region zeroes its rows,
        which is left to the caller.

    Examples
    --------
    >>> osmosis_operator([[1, 3, 3]], [[0, 0, 1]], preset="isotropic").toarray()
    array([[-1.5,  0.5,  0. ],
           [ 1.5, -1.5,  1. ],
           [ 0. ,  1. , -1. ]])
    """
    planes = Planes(image, _shadow(settings, guide), boundary)
    if planes.image.size != np.prod(planes.layout.space):
        raise ValueError(
            f"The operator is for one channel of one plane, and the image has shape "
            f"{planes.layout.shape}. Pass one, or spatial_ndim=3 for a volume."
        )
    estimate = estimate_shadows(
        planes, orientation=orientation, guide=guide, whole_planes=True
    )
    block = planes.read(estimate.pieces[0], estimate.companions)
    with all_cores():
        return Osmosis(block, planes.settings, literal=True).equations()[0].operator()


@keywords(Shadow)
def osmosis_energy(
    image: ArrayLike,
    guide: ArrayLike,
    boundary: ArrayLike | None = None,
    *,
    orientation: ArrayLike | None = None,
    **settings: Unpack[ModelOptions],
) -> float:
    """Return the osmosis energy of an image u: the sum of ``v |grad(u / v)|²_W``.

    With the same `guide` v and keywords, it never rises during `evolve`.

    Parameters
    ----------
    image : array
        One channel of one plane, or of one volume.
    guide : array
        The positive image v.
    boundary : array, optional
        Non-zero where W is anisotropic. By default that is everywhere.
    orientation : array, optional
        Vectors along the structures, as in `remove_shadow`.
    {settings}

    Examples
    --------
    >>> guide = np.array([[1.0, 2.0], [3.0, 4.0]])
    >>> osmosis_energy(2 * guide, guide, preset="isotropic")
    0.0
    """
    operator = osmosis_operator(
        image, boundary, orientation=orientation, guide=guide, **settings
    )
    return energy(operator, np.asarray(image, float), np.asarray(guide, float))


@keywords(Shadow)
def outline(
    regions: ArrayLike,
    image: ArrayLike | None = None,
    **settings: Unpack[OutlineOptions],
) -> Array:
    """Turn filled regions into a boundary for `remove_shadow`.

    Parameters
    ----------
    regions : array
        A mask or a label image. The band runs wherever two values touch, so also
        between labels, and never along the image's border.
    image : array, optional
        Without `width`, the band is fitted to this image's penumbra, locally, also
        where the regions are a few pixels off. RGB and RGBA need no `channel_axis`.
        With neither, the band is 6 pixels wide.
    {settings}

    Returns
    -------
    array of bool
        With the shape of `regions`, less any channel axis. A measured band has one
        plane for each of the image's.

    Examples
    --------
    >>> outline([[0, 0, 0, 1, 1, 1, 1, 1, 2, 2]], width=2).astype(int)
    array([[0, 0, 1, 1, 0, 0, 0, 1, 1, 0]])
    """
    chosen, labels = _shadow(settings), as_array(regions, "regions")
    if image is None or chosen.kind.width is not None:
        plain = chosen.updated(dark_level=0, alpha=False)
        # Where the regions have fewer axes, those that were named are the image's.
        if labels.ndim == chosen.axes.spatial_ndim:
            plain = plain.updated(channel_axis=None, spatial_axes=None)
        elif image is not None and np.ndim(image) > labels.ndim:
            plain = plain.updated(channel_axis=None)
        return outlines(Planes(labels, plain, labels), measure=False)
    pixels = as_array(image, "image")
    coloured = pixels.shape in ((*labels.shape, 3), (*labels.shape, 4))
    if coloured and chosen.axes.channel_axis is None:
        chosen = chosen.updated(channel_axis=-1)
    return outlines(Planes(pixels, chosen, labels), measure=True)


def _shadow(values: Mapping[str, Any], guide: Any = None) -> Settings[Shadow]:
    if guide is not None:
        # The general model has no band to weaken and no lit region to hold.
        usual = {"coupling": 1.0, "reference": "mean", "dark_level": 0}
        values = {**values, **{k: v for k, v in usual.items() if values.get(k) is None}}
    return Settings.of(Shadow, **values)
