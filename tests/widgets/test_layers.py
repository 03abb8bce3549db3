"""Outputs sit on their input, and masks find their way onto it."""

import dask.array as da
import numpy as np
import pytest
from driving import BAND, IMAGE, TRUTH, click, dock, expected, run, wait
from helpers import assert_relit, scene
from napari.components import Dims, ViewerModel

from napari_aniso_osmosis.samples.simulation import blob
from napari_aniso_osmosis.widgets.layers.masks import capture_mask

STACK = np.array([scene(IMAGE.shape, seed=seed)[0] for seed in range(3)])
PLACED = {
    "scale": (2, 0.5),
    "translate": (10, -3),
    "rotate": 30,
    "shear": [0.2],
    "affine": [[1, 0.1, 4], [0, 1, 2], [0, 0, 1]],
    "units": ("um", "um"),
    "axis_labels": ("y", "x"),
}


@pytest.mark.parametrize(
    ("name", "switch"),
    [
        ("Remove shadow", "new_layer"),
        ("Remove shadow", "add_gain"),
        ("Remove shadow", "keep_steps"),
        ("Estimate orientation", None),
        ("Outline shadow", None),
    ],
)
def test_outputs_take_the_transform(qtbot, viewer, name, switch):
    look = {"colormap": "green", "contrast_limits": [20, 140], "gamma": 0.8}
    image = viewer.add_image(IMAGE, **PLACED, **look)
    viewer.add_labels(BAND, **PLACED)
    panel = dock(viewer, name)
    if switch:
        panel.switches[switch].value = True
    run(qtbot, panel)
    output = run(qtbot, panel)
    point = [0] * (output.ndim - 2) + [5, 70]
    np.testing.assert_allclose(
        output.data_to_world(point)[-2:], image.data_to_world((5, 70))
    )
    assert (output.units[-2:], output.axis_labels[-2:]) == (image.units, ("y", "x"))
    if switch in ("new_layer", "keep_steps"):
        assert (output.colormap.name, output.gamma) == ("green", 0.8)
        assert output.contrast_limits == [20, 140]


@pytest.mark.parametrize(
    ("mask", "placed"),
    [
        (
            BAND.repeat(2, 0).repeat(2, 1),
            {"scale": (0.5, 0.5), "translate": (-0.25,) * 2},
        ),
        (BAND[10:, 15:90], {"translate": (10, 15)}),
        (BAND.T, {"affine": [[0, 1, 0], [1, 0, 0], [0, 0, 1]]}),
        (BAND[None], {}),
    ],
    ids=["finer", "cropped", "transposed", "more axes"],
)
def test_mask_is_matched_through_the_world(qtbot, viewer, mask, placed):
    viewer.add_image(IMAGE)
    viewer.add_labels(mask, **placed)
    np.testing.assert_array_equal(run(qtbot, dock(viewer)).data, expected())


@pytest.mark.parametrize("scope", ["all", "plane", "shared"])
def test_planes(qtbot, viewer, scope):
    viewer.add_image(STACK, scale=(5, 1, 1))
    viewer.add_labels(np.stack([BAND, BAND, BAND & False]), scale=(5, 1, 1))
    viewer.dims.set_current_step(0, 1)
    panel = dock(viewer)
    panel.scope.value = scope
    changed = {"all": [0, 1], "plane": [1], "shared": [0, 1, 2]}[scope]
    for at, plane in enumerate(run(qtbot, panel).data):
        goal = expected(STACK[at]) if at in changed else STACK[at]
        np.testing.assert_array_equal(plane, goal)


def test_follows_the_axes_on_display(qtbot, viewer):
    viewer.add_image(STACK.transpose(1, 0, 2))
    viewer.add_labels(np.repeat(BAND[:, None], 3, axis=1))
    viewer.dims.order = (1, 0, 2)
    result = run(qtbot, dock(viewer)).data
    np.testing.assert_array_equal(result.transpose(1, 0, 2), expected(STACK))


def test_flat_mask_on_other_axes_is_refused(qtbot, viewer):
    viewer.add_image(STACK)
    viewer.add_labels(BAND)
    viewer.dims.order = (1, 0, 2)
    panel = dock(viewer)
    click(panel.run_button)
    wait(qtbot, panel)
    assert "lacks an axis that is on display" in panel.status.value


def test_channel_axis_in_all_widgets(qtbot, viewer):
    viewer.add_image(STACK)
    labels = viewer.add_labels(BAND)
    outputs = []
    for name in ("Remove shadow", "Estimate orientation", "Outline shadow"):
        panel = dock(viewer, name)
        panel.channel_axis.value, panel.mask.value = 0, labels
        outputs.append(run(qtbot, panel).data)
    np.testing.assert_array_equal(outputs[0], expected(STACK, channel_axis=0))
    assert outputs[1].shape[1:] == (2, 3)
    assert outputs[2].shape == STACK.shape


@pytest.mark.parametrize(
    "placed",
    [
        {"scale": (2, 0.5, 0.5)},
        {"scale": (2, 500, 500), "units": ("um", "nm", "nm")},
        {"affine": [[0, 0.5, 0, 0], [2, 0, 0, 0], [0, 0, -0.5, 0], [0, 0, 0, 1]]},
    ],
    ids=["scale", "units", "affine"],
)
def test_volume_takes_the_voxel_size_from_the_layer(qtbot, viewer, placed):
    image, band, _ = scene((28, 32, 32), half_width=2)
    viewer.dims.ndisplay = 3
    viewer.add_image(image, **placed)
    viewer.add_labels(band, **placed)
    panel = dock(viewer)
    panel.scope.value = "volume"
    goal = expected(image, band, spatial_ndim=3, spacing=(4, 1, 1), snap=False)
    np.testing.assert_array_equal(run(qtbot, panel).data, goal)


@pytest.mark.skipif(not hasattr(Dims(), "units"), reason="This napari shows no units.")
def test_sliders_have_other_units_than_the_layer(qtbot, viewer):
    viewer.add_image(STACK, scale=(2, 500, 500), units=("um", "nm", "nm"))
    viewer.add_labels(BAND, scale=(0.5, 0.5), units="um")
    viewer.dims.set_current_step(0, 1)
    panel = dock(viewer)
    panel.scope.value = "plane"
    goal = STACK[0], expected(STACK[1]), STACK[2]
    np.testing.assert_array_equal(run(qtbot, panel).data, goal)
    viewer.dims.set_current_step(0, 2)
    panel.table.view.clicked.emit(panel.table.view.model().index(1, 0))
    assert viewer.dims.current_step[0] == 1


@pytest.mark.parametrize(
    "placed",
    [{"scale": (250, 250), "units": "nm"}, {"affine": np.diag([0.25, 0.25, 1])}],
    ids=["units", "affine"],
)
def test_stroke_is_as_wide_as_it_is_shown(placed):
    viewer = ViewerModel()
    image = viewer.add_image(IMAGE, scale=(0.5, 0.5), units="um")
    line = [[[100, -50], [100, 400]]]
    shapes = viewer.add_shapes(
        line, shape_type="path", edge_width=14, **{"units": "um"} | placed
    )
    mask = capture_mask(viewer, shapes, image, 0.5, [])()
    np.testing.assert_array_equal(mask, abs(np.indices(IMAGE.shape)[0] - 50) < 3.5)


def test_multiscale_is_read_at_full_resolution(qtbot, viewer):
    viewer.add_image([IMAGE, IMAGE[::2, ::2]], multiscale=True)
    viewer.add_labels([BAND, BAND[::2, ::2]], multiscale=True)
    fine, coarse = run(qtbot, dock(viewer)).data
    np.testing.assert_array_equal(fine, expected())
    np.testing.assert_array_equal(coarse, expected()[::2, ::2])


def test_lazy_input_gives_a_lazy_layer(qtbot, viewer):
    viewer.add_image(da.from_array(STACK.astype(">u2"), (1, 40, 40)))
    viewer.add_labels(BAND)
    result = run(qtbot, dock(viewer)).data
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(result, expected(STACK.astype(np.uint16)))


def test_path_on_a_shapes_layer_is_a_boundary(qtbot, viewer):
    turn = np.linspace(0, 2 * np.pi, 40)
    circle = np.transpose([47.5 + 26 * np.sin(turn), 51.5 + 26 * np.cos(turn)])
    viewer.add_image(IMAGE)
    viewer.add_shapes([circle], shape_type="path", edge_width=6)
    assert_relit(run(qtbot, dock(viewer)).data, TRUTH)


def test_chains_with_napari_skimage(qtbot, viewer, tmp_path):
    from napari_skimage.skimage_filter_widget import gaussian_filter_widget
    from napari_skimage.skimage_threshold_widget import threshold_widget
    from skimage.filters import gaussian
    from tifffile import imread

    image = viewer.add_image(IMAGE, scale=(0.5, 0.25), translate=(7, 9))
    threshold = threshold_widget()
    viewer.window.add_dock_widget(threshold)
    threshold(img_layer=image, method="otsu")
    regions = viewer.layers[-1]
    assert ((regions.data == 0) != (blob(IMAGE.shape) < 0)).mean() < 0.01
    result = run(qtbot, dock(viewer))
    assert_relit(result.data, TRUTH)

    smoothing = gaussian_filter_widget()
    viewer.window.add_dock_widget(smoothing)
    smoothing(img_layer=result, sigma=2.0, preserve_range=True, mode="nearest")
    smooth = viewer.layers[-1]
    np.testing.assert_allclose(smooth.data, gaussian(result.data, 2))
    for layer in (regions, result, smooth):
        np.testing.assert_allclose(layer.extent.world, image.extent.world)
    result.save(str(tmp_path / "result.tif"))
    np.testing.assert_array_equal(imread(tmp_path / "result.tif"), result.data)


def test_working_plane_by_plane_keeps_the_earlier_planes(qtbot, viewer):
    viewer.add_image(STACK)
    viewer.add_labels(BAND)
    panel = dock(viewer)
    panel.scope.value = "plane"
    for at in (0, 2):
        viewer.dims.set_current_step(0, at)
        result = run(qtbot, panel).data
    np.testing.assert_array_equal(result[::2], expected(STACK)[::2])
    np.testing.assert_array_equal(result[1], STACK[1])
