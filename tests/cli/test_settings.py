"""All that follows from a setting's one declaration."""

import pydoc
import re
import shlex

import pytest
from helpers import keywords_of

import gpu_nmmv
from gpu_nmmv.cli import commands
from gpu_nmmv.settings import SETTINGS, Kind

SIMULATING = {"scan": gpu_nmmv.scan, "phase-diagram": gpu_nmmv.phase_diagram}


@pytest.mark.parametrize("name", SIMULATING)
def test_every_keyword_is_declared_has_a_flag_and_shows_in_help(name):
    function = SIMULATING[name]
    keywords = keywords_of(function)
    flags = {each.name for each in commands.nmmv.commands[name].params} - {"output", "config"}
    assert flags == {each for each in keywords if SETTINGS[each].kind is not Kind.TABLES}
    shown = pydoc.render_doc(function)
    assert [each for each in keywords if not re.search(rf"^ *(\w+, )?{each}(,| :|$)", shown, re.M)] == []


@pytest.mark.parametrize("name", SIMULATING)
def test_help_has_short_sections_and_examples_that_parse(nmmv, name):
    sections = nmmv(f"{name} --help").stdout.split("\n\n")
    assert max(section.count("\n  -") for section in sections) < 10
    heading, *examples = sections[-1].strip().splitlines()
    assert (heading, len(examples)) == ("Examples:", 3)
    for example in examples:
        _, command, *words = shlex.split(example)
        commands.nmmv.commands[command].make_context(command, words)
