"""All that follows from a setting's one declaration."""

import inspect
import pydoc
import shlex

import pytest

import gpu_nmmv
from gpu_nmmv.cli import commands
from gpu_nmmv.settings import SETTINGS, Kind, Options

SIMULATING = {"scan": gpu_nmmv.scan, "phase-diagram": gpu_nmmv.phase_diagram}


@pytest.mark.parametrize("name", SIMULATING)
def test_every_keyword_is_declared_has_a_flag_and_shows_in_help(name):
    function = SIMULATING[name]
    keywords = {*inspect.signature(function).parameters, *Options.__annotations__} - {"options"}
    flags = {each.name for each in commands.nmmv.commands[name].params} - {"output", "config"}
    assert flags == {each for each in keywords if SETTINGS[each].kind is not Kind.TABLES}
    shown = pydoc.render_doc(function)
    assert [each for each in keywords if f"{each}:" not in shown] == []


@pytest.mark.parametrize("name", SIMULATING)
def test_help_has_short_sections_and_examples_that_parse(nmmv, name):
    sections = nmmv(f"{name} --help").stdout.split("\n\n")
    assert max(section.count("\n  -") for section in sections) < 10
    heading, *examples = sections[-1].strip().splitlines()
    assert (heading, len(examples)) == ("Examples:", 3)
    for example in examples:
        _, command, *words = shlex.split(example)
        commands.nmmv.commands[command].make_context(command, words)
