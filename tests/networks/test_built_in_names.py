"""A file that is called like a built-in network is never mistaken for that network, nor the network for the file."""

from pathlib import Path

import pytest

EDGES = "a b\nb c\n"


@pytest.mark.parametrize("name", ["kagome", "square", "complete", "rr:k=4"])
def test_a_built_in_name_that_is_also_a_file_is_refused(nmmv, name):
    Path(name).write_text(EDGES)
    assert f"'./{name}'" in nmmv(f"network {name} --size 108", status=2).stderr


@pytest.mark.parametrize("name", ["kagome", "square", "rr:k=4"])
def test_a_path_reaches_a_file_with_a_built_in_name(nmmv, name):
    Path(name).write_text(EDGES)
    assert nmmv.table(f"network ./{name}")["nodes"].item() == 3


def test_a_pattern_reaches_a_file_with_a_built_in_name(nmmv):
    Path("square").write_text(EDGES)
    assert nmmv.table("network squar?")["nodes"].item() == 3


def test_a_folder_does_not_make_a_built_in_name_ambiguous(nmmv):
    Path("kagome").mkdir()
    assert nmmv.table("network kagome --side 4")["nodes"].item() == 48


def test_a_colon_after_the_name_means_the_built_in_network(nmmv):
    Path("kagome").write_text(EDGES)
    assert nmmv.table("network kagome: --side 4")["nodes"].item() == 48
