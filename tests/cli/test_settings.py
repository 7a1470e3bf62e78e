"""A setting is declared once, and its keyword, its flag and its help all follow from that."""

import pydoc
import re
import shlex

import pytest
from helpers import keywords_of

import gpu_nmmv
from gpu_nmmv.cli import commands
from gpu_nmmv.settings import SETTINGS, ValueKind

SIMULATING_FUNCTIONS = {"scan": gpu_nmmv.scan, "phase-diagram": gpu_nmmv.phase_diagram}


@pytest.mark.parametrize("command", SIMULATING_FUNCTIONS)
def test_every_keyword_has_a_flag(command):
    only_of_commands = {"output_format", "columns", "config"}
    flags = {parameter.name for parameter in commands.nmmv.commands[command].params} - only_of_commands
    keywords = keywords_of(SIMULATING_FUNCTIONS[command])
    assert flags == {keyword for keyword in keywords if SETTINGS[keyword].kind is not ValueKind.TABLES}


@pytest.mark.parametrize("function", SIMULATING_FUNCTIONS.values())
def test_every_keyword_is_described_in_pythons_help(function):
    help_text = pydoc.render_doc(function)
    for keyword in keywords_of(function):
        assert re.search(rf"^ *(\w+, )?{keyword}(,| :|$)", help_text, re.M), keyword


@pytest.mark.parametrize("command", SIMULATING_FUNCTIONS)
def test_each_section_of_the_help_is_short(nmmv, command):
    sections = nmmv(f"{command} --help").stdout.split("\n\n")
    assert max(section.count("\n  -") for section in sections) < 10


@pytest.mark.parametrize("command", SIMULATING_FUNCTIONS)
def test_the_help_ends_with_examples_that_parse(nmmv, command):
    last_section = nmmv(f"{command} --help").stdout.split("\n\n")[-1]
    heading, *examples = last_section.strip().splitlines()
    assert (heading, len(examples)) == ("Examples:", 3)
    for example in examples:
        _, name, *arguments = shlex.split(example)
        commands.nmmv.commands[name].make_context(name, arguments)
