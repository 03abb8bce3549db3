"""A light that is added is shown as a layer of its own."""

import numpy as np
from driving import dock, finish

from napari_aniso_osmosis import samples


def test_the_haze_is_a_hidden_layer_that_a_new_run_updates(qtbot, viewer):
    image = viewer.add_image(samples.hazy()[0][0][:256], name="cells")
    panel = dock(viewer, "Subtract haze")
    for size in "", "200":
        panel.controls["size"].value = size
        assert "show its hidden layer" in finish(qtbot, panel)
        _, result, haze = viewer.layers
        assert (haze.name, haze.visible, result.visible) == ("cells haze", False, True)
        np.testing.assert_allclose(result.data + haze.data, image.data, 1e-5)
        assert haze not in panel.image.choices
