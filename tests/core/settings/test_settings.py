"""A setting is written once, checked, stored, and named in each way in's terms."""

import json
import pickle

import numpy as np
import pytest

from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.cli.flags import Flags
from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.hard.findings import FilledMask
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.widgets.panels.setting_controls import Labels


def test_settings_survive_json():
    settings = Settings.of(
        Shadow, preset="paper", reference=np.array([3, 4]), tau=[1, 2], epsilon=0.2
    )
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert history.from_json(history.to_json(settings).encode(encoding)) == settings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"format": "other"}, "need the keys"),
        ({"settings": {"epsilom": 1}}, "Unknown settings"),
        ({"settings": {"keep_texture": "no"}}, "keep_texture must be"),
        ({"settings": {"strokes": [[[1, 2], [3, "x"]]]}}, "strokes must be"),
        ({"settings": {"strokes": 4}}, "strokes must be"),
    ],
)
def test_bad_settings_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        history.from_json(
            json.dumps(json.loads(history.to_json(Settings.of(Shadow))) | change)
        )


def test_error_carries_its_facts_and_each_way_in_words_them():
    with pytest.raises(InputError) as caught:
        Settings.of(Shadow, dark_level="{width}")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.setting, error.value) == ("dark_level", "{width}")
    names = {str(error): "dark_level", error.worded(Flags()): "--dark-level"}
    for text, name in (names | {error.worded(Labels()): '"Camera offset"'}).items():
        assert text.startswith(f"{name} must be")
        assert text.endswith("not '{width}'.")


def test_warning_names_the_choice_as_the_menu_does():
    assert (
        FilledMask().worded(Labels()).endswith('set "Painted as" to "Shadow\'s edge".')
    )
    assert str(FilledMask()).endswith("set mask_kind to 'boundary'.")


def test_call_lists_its_settings_and_takes_no_others():
    assert Shadow.about()["width"].help.splitlines()[0] in remove_shadow.__doc__
    with pytest.raises(TypeError, match="tau"):
        remove_shadow([[1, 2]], [[0, 1]], tau=1)
