"""After the warm-up, a run has nothing left to compile or to load."""

import os
import subprocess
import sys

import pytest

CODE = """
import warnings
import numpy as np
from numba.core import event
import napari_aniso_osmosis as plugin
from napari_aniso_osmosis import samples
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.corrections.shadow.painted import estimate_painted
from napari_aniso_osmosis.pipeline.run import Run
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.corrections import CORRECTIONS
from napari_aniso_osmosis.widgets.warm_up import warm_up

with event.install_recorder("numba:compile") as compiled_here:
    for kind in CORRECTIONS.values():
        warm_up(kind)._thread.join()

warnings.simplefilter("ignore", plugin.OsmosisWarning)
with event.install_recorder("numba:compiler_lock") as needed_later:
    (image, *_), (band, *_) = samples.cell()
    large = Planes(image.repeat(2, 0), Settings.of(Shadow), band.repeat(2, 0))
    list(Run(large, estimate_painted(large)).watch((), every_step=False))
    list(plugin.evolve(np.uint16(image), band, [16, np.inf], keep_texture=True))
    (image, *_), (tiles, *_) = samples.mosaic()
    plugin.remove_shadow(image[:250, :250], tiles[:250, :250], channel_axis=-1)
    (image, *_), (area, *_) = samples.dust()
    plugin.remove_shadow(image[..., 0] / 255, area, mask_kind="soft")
    plugin.level_mosaic(samples.vignetted()[0][0][..., 0])
    image = samples.striped()[0][0]
    for plane in (image, image.T.copy(), image[::-1] / 255):
        plugin.remove_stripes(plane)
    plugin.remove_stripes(image, 90, strength=2, polarity="both")
print(len(compiled_here.buffer), len(needed_later.buffer))
"""


@pytest.mark.slow
def test_other_processes_compile_all_that_the_samples_need(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", CODE]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["0", "0"], done.stderr
