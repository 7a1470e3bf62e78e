"""The manual's diagram of the stages of a search must match the code."""

import itertools
import re
from pathlib import Path

from gpu_nmmv.criticality.search.stages.findings import Finding, Situation, Stage, next_stage

ALL_SITUATIONS = [Situation(*facts) for facts in itertools.product([False, True], repeat=3)]

ARROW = r"^ +([A-Z_]+) -->\|([A-Z_]+)[^|]*\| ([A-Z_]+)$"
"""An arrow of the diagram has the form `STAGE -->|FINDING, any remark| NEXT_STAGE`."""


def test_the_manual_draws_exactly_the_arrows_of_the_code():
    page = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text()
    arrows_in_code = set()
    for stage, finding, situation in itertools.product(Stage, Finding, ALL_SITUATIONS):
        if successor := next_stage(stage, finding, situation):
            arrows_in_code.add((stage.name, finding.name, successor.name))
    assert set(re.findall(ARROW, page, re.MULTILINE)) == arrows_in_code
