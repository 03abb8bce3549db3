"""The steps of a chain share one offset, one survey and one pass."""

import logging
import re
from collections import Counter

import dask.array as da
import numpy as np
import pytest
from helpers import chain_record, faulty_movie
from hypothesis import given
from hypothesis import strategies as st

from napari_aniso_osmosis import FlatField, repeat_steps
from napari_aniso_osmosis.core.image.planes import Window
from napari_aniso_osmosis.core.light import _overlapping
from napari_aniso_osmosis.corrections.stripes import lifting
from napari_aniso_osmosis.pipeline import chain

pytestmark = pytest.mark.filterwarnings("ignore::napari_aniso_osmosis.OsmosisWarning")
MOVIE = faulty_movie()
RECORD = chain_record("flat", "stripes", "stack")


def counted(image):
    """Return a lazy copy of a stack, and how often each of its planes was read."""
    reads = Counter()

    def read(block_id):
        reads[block_id[0]] += 1
        return image[block_id[0]][None]

    chunks = (1,) * len(image), *((length,) for length in image.shape[1:])
    meta = np.empty((0, 0, 0), image.dtype)
    return da.map_blocks(read, chunks=chunks, dtype=image.dtype, meta=meta), reads


@pytest.mark.parametrize(("room", "surveys"), [(2**29, 1), (0, 3)])
def test_lazy_chain_reads_each_plane_once_after_its_survey(room, surveys, monkeypatch):
    monkeypatch.setattr(chain, "_KEPT_BYTES", room)
    lazy, reads = counted(MOVIE)
    result = repeat_steps(lazy, RECORD)
    assert max(reads.values()) == surveys
    reads.clear()
    np.testing.assert_allclose(result.compute(), repeat_steps(MOVIE, RECORD), 1e-5)
    assert reads == dict.fromkeys(range(len(MOVIE)), 1)


def test_stripes_of_each_plane_are_solved_once(monkeypatch):
    solved, stepping = [], lifting.Destriping._stepping

    def counting(self):
        solved.append(1)
        yield from stepping(self)

    monkeypatch.setattr(lifting.Destriping, "_stepping", counting)
    repeat_steps(MOVIE, RECORD)
    in_memory, solved[:] = len(solved), []
    repeat_steps(counted(MOVIE)[0], RECORD).compute()
    assert len(solved) == in_memory >= len(MOVIE)


def test_steps_share_the_offset(caplog):
    with caplog.at_level(logging.INFO, "napari_aniso_osmosis"):
        repeat_steps(MOVIE, RECORD)
    (found,) = set(re.findall(r"offset found: ([\d.]+)\.", caplog.text))
    assert float(found) == pytest.approx(400, abs=25)


def test_lights_with_other_windows_and_axes_compose():
    """A shadow's window lies within a field's, and the last step turns the axes."""
    rng = np.random.default_rng(0)
    distance = np.hypot(*(np.indices((256, 256)) - 60))
    image = rng.poisson(900 * np.where(distance < 20, 0.5, 1), (2, 256, 256))
    record = chain_record(
        ("shadow", {"dark_level": 0}),
        ("flat", {"dark_level": 0}),
        ("stack", {"dark_level": 0, "spatial_axes": (0, 1), "axis": 2}),
    )
    uses = {
        "masks": [abs(distance - 20) < 3],
        "field": FlatField(np.linspace(0.8, 1.2, 256) * np.ones((256, 1))),
    }
    lazy = repeat_steps(da.from_array(image, (1, 100, 100)), record, **uses)
    np.testing.assert_allclose(lazy, repeat_steps(image, record, **uses), 1e-5)


@given(
    st.lists(st.tuples(*[st.integers(0, 20)] * 2, *[st.integers(1, 9)] * 2), min_size=1)
)
def test_each_window_lies_in_one_of_boxes_that_do_not_overlap(boxes):
    windows = [Window(box[:2], box[2:], (30, 30)) for box in boxes]
    covered, placed = np.zeros((30, 30), int), []
    for hull, members in _overlapping(windows):
        covered[hull.box] += 1
        placed += members
        for window in (windows[at] for at in members):
            assert hull.holds(window.corner)
            assert hull.holds(np.add(window.corner, window.shape) - 1)
    assert covered.max() == 1
    assert sorted(placed) == [*range(len(windows))]
