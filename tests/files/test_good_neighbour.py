"""The plugin changes nothing about files and layers that it never touched."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from filing import BYTES, COLOUR, GREY, STACK
from filing import folder as folder
from napari.components import ViewerModel
from napari.layers import Image, Labels
from napari.utils.notifications import notification_manager
from npe2 import DynamicPlugin, PluginManager, read
from vendor_files import write_dv

PLUGIN = "napari-aniso-osmosis"
LIBRARIES = {"czi": "aicspylibczi", "nd2": "nd2", "lif": "liffile", "mrc": "mrcfile"}
LIBRARIES["mrcs"] = "mrcfile"


@pytest.fixture(autouse=True)
def plugins():
    (manager := PluginManager.instance()).discover()
    assert PLUGIN in manager
    assert not manager.is_disabled(PLUGIN)
    return manager


@contextmanager
def without_the_plugin():
    PluginManager.instance().disable(PLUGIN)
    try:
        yield
    finally:
        PluginManager.instance().enable(PLUGIN)


@contextmanager
def another_reader(pattern):
    with DynamicPlugin("another-reader") as other:

        @other.contribute.reader(filename_patterns=[pattern])
        def get_reader(path):
            return lambda path: [(BYTES,)]

        yield


@pytest.mark.parametrize("name", ["a.tif", "a.tiff", "a.ome.tif", "a.lsm", "a"])
@pytest.mark.parametrize(
    ("kind", "data"), [(Image, GREY), (Image, COLOUR), (Image, STACK), (Labels, BYTES)]
)
def test_others_layers_are_saved_as_ever(name, kind, data):
    def saved(folder):
        Path(folder).mkdir()
        try:
            kind(data).save(f"{folder}/{name}")
        except Exception as error:  # such as for a stack in a PNG
            return type(error)
        return {it.name: without_uuid(it) for it in Path(folder).iterdir()}

    def without_uuid(path):
        before, _, after = path.read_bytes().partition(b"urn:uuid:")
        return before + after[36:]

    with without_the_plugin():
        usual = saved("without")
    assert usual
    assert saved("with") == usual


@pytest.mark.parametrize(
    "name", ["a.tif", "a.ome.tif", "a.lsm", "a.npy", "a.zarr", "in"]
)
def test_files_that_napari_reads_get_no_further_reader(name, plugins):
    Path("in").mkdir()
    writers = {"a.npy": np.save, "a.zarr": zarr.save}
    writers.get(name, tifffile.imwrite)("in/a.tif" if name == "in" else name, GREY)
    readers = {it.plugin_name for it in plugins.iter_compatible_readers(name)}
    assert "napari" in readers
    assert PLUGIN not in readers
    np.testing.assert_array_equal(ViewerModel().open(name)[0].data, GREY)


def test_layers_are_saved_with_no_qt():
    code = f"""
import sys
class NoQt:
    def find_spec(self, name, *_):
        if name in ("PyQt5", "PyQt6", "PySide2", "PySide6"):
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, NoQt())
import npe2, numpy as np
from napari.layers import Image
npe2.PluginManager.instance().discover()
from napari_aniso_osmosis.widgets.writers import write_images
layer = Image(np.eye(8), scale=(2, 2), units=("um", "um"))
assert write_images("a.tif", [layer.as_layer_data_tuple()])
assert layer.save("a.ome.zarr")
assert npe2.read(["a.dv"], stack=False, plugin_name="{PLUGIN}")
"""
    write_dv("a.dv", STACK[:, :1])
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for saved in (tifffile.imread("a.tif"), zarr.open("a.ome.zarr/0")[:]):
        np.testing.assert_array_equal(saved, np.eye(8))


@pytest.mark.parametrize("suffix", LIBRARIES)
def test_file_with_no_library_is_left_to_others(suffix, plugins, monkeypatch):
    monkeypatch.setitem(sys.modules, LIBRARIES[suffix], None)
    monkeypatch.setattr(notification_manager, "records", [])
    Path(name := f"a.{suffix}").write_bytes(b"pixels")
    assert plugins.commands.execute(f"{PLUGIN}.get_reader", (name,)) is None
    assert "pip install" in notification_manager.records[0].message
    with another_reader(f"*.{suffix}"):
        assert read([name], stack=False)[0][0] is BYTES


def test_file_that_we_cannot_read_is_left_to_others_or_else_explained(plugins):
    Path("a.dv").write_bytes(b"A digital video has this ending too." * 99)
    reader = plugins.commands.execute(f"{PLUGIN}.get_reader", ("a.dv",))
    with another_reader("*.dv"):
        assert reader("a.dv") == []
        assert read(["a.dv"], stack=False)[0][0] is BYTES
    with pytest.raises(ValueError, match="lacks DeltaVision's mark"):
        read(["a.dv"], stack=False)
