"""The public calls."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .compute.threads import all_cores
from .model.operator import energy
from .pipeline import assembly, surveys, timeline
from .pipeline.arrays import Array, as_array
from .pipeline.job import Job
from .pipeline.scene import Scene
from .settings import Settings


def remove_shadow(
    image: ArrayLike,
    boundary: ArrayLike | None,
    *,
    channel_axis: int | None = None,
    preset: str = "default",
    orientation: ArrayLike | None = None,
    keep_texture: bool = False,
    dark_level: float | Sequence[float] = 0,
    spatial_ndim: int = 2,
    reference: str | Sequence[int] | None = None,
    mask_kind: str = "auto",
    width: float | None = None,
    alpha: bool | None = None,
    spatial_axes: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    guide: ArrayLike | None = None,
    method: str | None = None,
    epsilon: float | str | None = None,
    coupling: float | None = None,
    robust: bool | None = None,
    sigma: float = 0.5,
    rho: float | None = None,
    scales: Sequence[float] = (5, 10, 15),
) -> Array:
    """Relight the shadows that `boundary` outlines: the steady state of osmosis.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr, of any real type. Axes besides the channels and the last
        `spatial_ndim` are a stack, which is corrected plane by plane.
    boundary : array
        Non-zero on a band that covers each shadow's edge and penumbra. It is
        broadcast over the stack and the channels. A plane with none is unchanged.
    channel_axis : int, optional
        The axis of the colours or channels, which share one orientation.
    preset : {"default", "paper", "isotropic"}
        Fills in `method`, `epsilon`, `coupling`, `robust` and `reference`.
    orientation : (*spatial, D) array, optional
        Vectors along the structures, in array axis order, or one for all pixels.
        Where a vector is zero, the direction is estimated.
    keep_texture : bool
        Put the measured texture back on the band, which is otherwise inpainted.
    dark_level : float or one for each channel
        The camera's offset: the value of a pixel that gets no light.
    spatial_ndim : {2, 3}
        With 3, a volume is solved as one.
    reference : "largest", "mean" or coordinates, optional
        The region that comes back unchanged: the largest, or the one that holds this
        pixel. "mean" keeps the image's mean instead, as the paper does.
    mask_kind : {"auto", "boundary", "regions"}
        Whether `boundary` is the band, or filled regions to `outline`. "auto"
        recognises filled regions and warns that it outlined them.
    width : float, optional
        The band's width when regions are outlined. By default it is measured.
    alpha : bool, optional
        Whether the last channel is alpha, and passes through. By default it is when
        the last axis holds four channels.
    spatial_axes : sequence of int, optional
        The spatial axes, if they are not the last.
    spacing : sequence of float, optional
        The pixel's size along each spatial axis. Only the ratios matter.
    guide : array, optional
        A positive image v, for the paper's general model. The drift is then
        ``grad log v`` everywhere, and the result ``mean(image) / mean(v) * v``.
        `boundary` marks where W is anisotropic; None or an empty one is everywhere.
    method : {"structure_tensor", "tensor_voting", "plain_structure_tensor"}, optional
        How the orientation is estimated.
    epsilon : float or "coherence", optional
        The diffusivity across structures, from 1e-6 to 1, or taken from the image.
    coupling : float, optional
        The factor on the band's weights, from 1e-6 to 1. A small one keeps the gain
        even within each region.
    robust : bool, optional
        Weaken the band at hot pixels, in dark noise, where its sides disagree, and
        across oriented structures at its rim.
    sigma, rho : float
        The structure tensor's noise scale and integration scale, in pixels. `rho` is
        4 by default, and more for a wide band.
    scales : sequence of float
        The scales of tensor voting, in pixels.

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
        If the mask was filled, open or too thin, or a large lit region went dark.

    References
    ----------
    Parisotto, Calatroni, Caliari, Schönlieb and Weickert, "Anisotropic osmosis
    filtering for shadow removal in images", arXiv:1809.06298.

    Examples
    --------
    >>> image = np.full((32, 48), 100.0)
    >>> image[:, 32:] = 40
    >>> boundary = np.zeros(image.shape, bool)
    >>> boundary[:, 30:34] = True
    >>> float(remove_shadow(image, boundary).min().round(1))
    100.0
    """
    settings = _settings(locals())
    return assembly.corrected(
        Job(image, boundary, settings, orientation=orientation, guide=guide)
    )


def evolve(
    image: ArrayLike,
    boundary: ArrayLike | None,
    times: Iterable[float] | None = None,
    *,
    integrator: str = "krylov",
    tau: float | Sequence[float] | None = None,
    final_time: float | None = None,
    stop_tolerance: float | None = None,
    channel_axis: int | None = None,
    preset: str = "default",
    orientation: ArrayLike | None = None,
    keep_texture: bool = False,
    dark_level: float | Sequence[float] = 0,
    spatial_ndim: int = 2,
    reference: str | Sequence[int] | None = None,
    mask_kind: str = "auto",
    width: float | None = None,
    alpha: bool | None = None,
    spatial_axes: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    guide: ArrayLike | None = None,
    method: str | None = None,
    epsilon: float | str | None = None,
    coupling: float | None = None,
    robust: bool | None = None,
    sigma: float = 0.5,
    rho: float | None = None,
    scales: Sequence[float] = (5, 10, 15),
) -> Iterator[tuple[float, Array]]:
    """Follow the osmosis equation in time, and yield ``(t, frame)``.

    The keywords not listed here are those of `remove_shadow`. Texture is put back
    only in the frame at infinite time.

    Parameters
    ----------
    times : rising numbers, optional
        They may end with ``inf``. By default they are 1, 4, 16, ... until the image
        has settled, and then ``inf``, with the result of `remove_shadow`.
    integrator : {"krylov", "leja"}
        Rational Krylov is within 1e-3 of the image's range, at any time. Leja
        interpolation, the paper's, is within 1e-6, and costs in proportion to t.
    tau : float or sequence of float, optional
        The paper's time step, or variable steps, instead of `times`.
    final_time : float, optional
        The paper's T. By default it is 1e5 for one `tau`, and the sum of several.
    stop_tolerance : float, optional
        Stop once two successive frames differ by no more than this share of the
        largest value.

    Examples
    --------
    >>> image = np.repeat([[100.0, 40.0]], 16, axis=0).repeat(16, axis=1)
    >>> boundary = np.zeros(image.shape, bool)
    >>> boundary[:, 14:18] = True
    >>> steps = evolve(image, boundary, preset="paper", tau=100, final_time=300)
    >>> [(t, float(frame.mean().round(3))) for t, frame in steps]
    [(100.0, 70.0), (200.0, 70.0), (300.0, 70.0)]
    """
    settings = _settings(locals())
    if times is not None:
        times = timeline.checked_times(times, settings)
    job = Job(image, boundary, settings, orientation=orientation, guide=guide)
    return assembly.evolving(job, times)


def estimate_orientation(
    image: ArrayLike,
    boundary: ArrayLike,
    *,
    method: str = "structure_tensor",
    channel_axis: int | None = None,
    sigma: float = 0.5,
    rho: float | None = None,
    scales: Sequence[float] = (5, 10, 15),
    dark_level: float | Sequence[float] = 0,
    alpha: bool | None = None,
    spatial_ndim: int = 2,
    spatial_axes: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
) -> np.ndarray:
    """Estimate the direction of the structures, blind to the shadow's edge.

    The parameters are those of `remove_shadow`, and the boundary is taken as it is.

    Returns
    -------
    (*spatial, D) ndarray of float32
        Unit vectors along the structures, in array axis order, with a stack's axes in
        their places. They are zero on a plane with no boundary. In a volume they are
        the direction of least change, in physical space.

    Examples
    --------
    >>> rows = np.ones((32, 32)) * (2 + np.sin(np.arange(32)))[:, None]
    >>> abs(estimate_orientation(rows, np.eye(32))[16, 16]).round(2).tolist()
    [0.0, 1.0]
    """
    settings = _settings(locals())
    return surveys.direction_field(Job(image, boundary, settings, whole_planes=True))


def osmosis_operator(
    image: ArrayLike,
    boundary: ArrayLike | None,
    *,
    preset: str = "default",
    orientation: ArrayLike | None = None,
    dark_level: float = 0,
    spatial_ndim: int = 2,
    spacing: Sequence[float] | None = None,
    guide: ArrayLike | None = None,
    method: str | None = None,
    epsilon: float | str | None = None,
    coupling: float | None = None,
    robust: bool | None = None,
    sigma: float = 0.5,
    rho: float | None = None,
    scales: Sequence[float] = (5, 10, 15),
) -> sparse.csr_array:
    """Return the matrix A of ``du/dt = A u``, for one channel of one plane.

    The parameters are those of `remove_shadow`, and the boundary is taken as it is.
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
    settings = _settings(locals())
    job = Job(
        image,
        boundary,
        settings,
        orientation=orientation,
        guide=guide,
        whole_planes=True,
    )
    if job.image.size != np.prod(job.layout.space):
        raise ValueError(
            f"The operator is for one channel of one plane, and the image has shape "
            f"{job.layout.shape}. Pass one, or spatial_ndim=3 for a volume."
        )
    with all_cores():
        (equation,) = Scene(job.load(job.pieces[0]), settings, literal=True).equations()
        return equation.operator()


def osmosis_energy(
    image: ArrayLike,
    guide: ArrayLike,
    boundary: ArrayLike | None = None,
    *,
    preset: str = "default",
    orientation: ArrayLike | None = None,
    spatial_ndim: int = 2,
    spacing: Sequence[float] | None = None,
    method: str | None = None,
    epsilon: float | str | None = None,
    coupling: float | None = None,
    sigma: float = 0.5,
    rho: float | None = None,
    scales: Sequence[float] = (5, 10, 15),
) -> float:
    """Return the osmosis energy of an image u: the sum of ``v |grad(u / v)|²_W``.

    With the same `guide` v and keywords, it never rises during `evolve`.

    Examples
    --------
    >>> guide = np.array([[1.0, 2.0], [3.0, 4.0]])
    >>> osmosis_energy(2 * guide, guide, preset="isotropic")
    0.0
    """
    operator = osmosis_operator(**locals())
    return energy(operator, np.asarray(image, float), np.asarray(guide, float))


def outline(
    regions: ArrayLike,
    image: ArrayLike | None = None,
    *,
    width: float | None = None,
    channel_axis: int | None = None,
    dark_level: float | Sequence[float] = 0,
    spatial_ndim: int = 2,
    spatial_axes: Sequence[int] | None = None,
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
    width : float, optional
        The band's width in pixels. With no image either, it is 6.

    The other parameters are those of `remove_shadow`.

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
    settings = _settings(locals())
    labels = as_array(regions, "regions")
    if image is None or width is not None:
        plain = settings.updated(dark_level=0, alpha=False)
        # Where the regions have fewer axes, those that were named are the image's.
        if labels.ndim == spatial_ndim:
            plain = plain.updated(channel_axis=None, spatial_axes=None)
        elif image is not None and np.ndim(image) > labels.ndim:
            plain = plain.updated(channel_axis=None)
        return surveys.outlines(Job(labels, labels, plain), measure=False)
    pixels = as_array(image, "image")
    if channel_axis is None and pixels.shape in (
        (*labels.shape, 3),
        (*labels.shape, 4),
    ):
        settings = settings.updated(channel_axis=-1)
    return surveys.outlines(Job(pixels, labels, settings), measure=True)


def _settings(arguments: dict[str, Any]) -> Settings:
    if arguments.get("guide") is not None:
        # The general model has no band to weaken and no lit region to hold.
        defaults = {"coupling": 1.0, "reference": "mean"}
        arguments = arguments | {
            k: v for k, v in defaults.items() if arguments.get(k) is None
        }
    return Settings.pick(arguments)
