"""Each mistake gets an error that names it."""

import numpy as np
import pytest
from helpers import scene

from napari_aniso_osmosis import evolve, osmosis_operator, remove_shadow

IMAGE, BAND, _ = scene()


@pytest.mark.parametrize("call", [remove_shadow, evolve])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"boundary": BAND[1:]}, r"shape \(63, 72\).*differs.*\(64, 72\)"),
        ({"boundary": BAND * 0}, "boundary is empty"),
        ({"boundary": BAND | True}, "covers everything"),
        ({"boundary": None}, "boundary is missing"),
        ({"image": np.dstack([IMAGE] * 3)}, "channel_axis=-1"),
        ({"image": IMAGE[0]}, "2 axes are needed"),
        ({"image": IMAGE[:0]}, "with pixels"),
        ({"image": IMAGE * 1j}, "not real numbers"),
        ({"preset": "best"}, "preset must be one of"),
        ({"epsilon": 0}, "epsilon must be a number from"),
        ({"coupling": np.nan}, "coupling must be"),
        ({"scales": []}, "scales must be"),
        ({"channel_axis": 5}, "channel_axis is out of range"),
        ({"spatial_ndim": 3}, "3 axes are needed"),
        ({"dark_level": [1, 2]}, "2 values for 1 channels"),
        ({"reference": (64, 0)}, "lies outside"),
        ({"orientation": np.ones((64, 72, 3))}, "orientation has shape"),
    ],
)
def test_mistake_is_named_at_the_call(call, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(**{"image": IMAGE, "boundary": BAND, **change})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evolve(IMAGE, BAND, [4, 1]), "rising numbers"),
        (lambda: evolve(IMAGE, BAND, [1], tau=1), "not both"),
        (lambda: remove_shadow(IMAGE, BAND, guide=-IMAGE), "guide must be positive"),
        (lambda: remove_shadow(IMAGE, BAND, reference=(14, 36)), "on the boundary"),
        (lambda: osmosis_operator([IMAGE, IMAGE], BAND), "one channel of one plane"),
    ],
)
def test_other_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
