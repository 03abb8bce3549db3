"""Editors, type checkers and the manual see every keyword."""

import inspect
import re
import typing

import pytest

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis.corrections import about_setting, correction_called

CALLS = dict(inspect.getmembers(plugin, inspect.isfunction))


@pytest.mark.parametrize("name", CALLS)
def test_the_docstring_lists_every_parameter(name):
    listed = re.findall(r"^(\w+) : ", inspect.getdoc(CALLS[name]), re.MULTILINE)
    assert set(inspect.signature(CALLS[name]).parameters) <= set(listed)


def test_the_types_offer_the_choices_that_the_settings_take():
    for title, call in CALLS.items():
        for name, parameter in inspect.signature(call).parameters.items():
            if typing.get_origin(parameter.annotation) is typing.Literal:
                choices = typing.get_args(parameter.annotation)
                assert set(choices) == set(
                    about_setting(name, correction_called(title)).rule.named
                )
