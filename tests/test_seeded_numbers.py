"""Programs written against a release keep working. Its record is never rewritten."""

import json

import numpy as np
import pytest
import released
from helpers import DATA

FIRST, SECOND, THIRD, FIRST_SCRIPTS = (
    json.loads((DATA / f"release-{name}.json").read_text()) for name in ("0.1.0", "0.2.0", "0.3.0", "0.1.0-scripts")
)
each_release = pytest.mark.parametrize(
    "record", [FIRST | FIRST_SCRIPTS, SECOND, THIRD], ids=["0.1.0", "0.2.0", "0.3.0"]
)


@each_release
@pytest.mark.parametrize("kind", ["signatures", "flags", "scripts"])
def test_every_name_and_argument_stays_and_none_becomes_required(record, kind):
    today = getattr(released, kind)()
    for name, arguments in record[kind].items():
        for argument, was in arguments.items():
            now = today[name][argument]
            eased = was.endswith(", required") and now.startswith(was.removesuffix(", required"))
            assert now == was or eased, (name, argument)
        assert not [new for new, how in today[name].items() if new not in arguments and "required" in how]


def test_every_column_figure_word_and_seeded_value_stays(tmp_path):
    tables = released.tables_of(tmp_path)
    for record, kind in (
        (FIRST, "columns"),
        (SECOND, "columns"),
        (SECOND, "words"),
        (THIRD, "columns"),
        (THIRD, "words"),
    ):
        today = getattr(released, kind)(tables)
        for name, was in record[kind].items():
            assert set(was) <= set(today[name]), name
    for name, now in released.values(tables).items():
        for record in (SECOND, THIRD):
            np.testing.assert_allclose(now, record["values"][name], rtol=1e-6, err_msg=name)


@each_release
def test_a_seed_keeps_its_numbers(tmp_path, record):
    today = released.numbers(tmp_path)
    for name, was in record["numbers"].items():
        assert today[name]["replicas"] == was["replicas"], name
        np.testing.assert_allclose(today[name]["points"], was["points"], rtol=1e-9)
