"""Programs written against release 0.1.0 keep working. Its record is never rewritten."""

import json
from pathlib import Path

import numpy as np
import pytest
import released

RECORD = json.loads((Path(__file__).parent / "data" / "release-0.1.0.json").read_text())


@pytest.mark.parametrize("kind", ["signatures", "flags"])
def test_every_name_and_argument_stays_and_none_becomes_required(kind):
    today = getattr(released, kind)()
    for name, arguments in RECORD[kind].items():
        for argument, was in arguments.items():
            now = today[name][argument]
            eased = was.endswith(", required") and now.startswith(was.removesuffix(", required"))
            assert now == was or eased, (name, argument)
        assert not [new for new, how in today[name].items() if new not in arguments and "required" in how]


def test_every_column_and_figure_stays(tmp_path):
    today = released.columns(tmp_path)
    for name, columns in RECORD["columns"].items():
        assert set(columns) <= set(today[name]), name


def test_a_seed_keeps_its_numbers(tmp_path):
    today = released.numbers(tmp_path)
    for name, was in RECORD["numbers"].items():
        assert today[name]["replicas"] == was["replicas"], name
        np.testing.assert_allclose(today[name]["points"], was["points"], rtol=1e-9)
