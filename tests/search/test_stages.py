"""What follows what, and that the manual draws just that."""

import itertools
import re
from pathlib import Path

from gpu_nmmv.criticality.search.stages import Finding, Situation, Stage, following

SITUATIONS = [Situation(*each) for each in itertools.product([False, True], repeat=3)]


def test_the_manual_draws_every_arrow_and_no_other():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    drawn = set(re.findall(r"^ +([A-Z_]+) -->\|([A-Z_]+)[^|]*\| ([A-Z_]+)$", page, re.M))
    arrows = {
        (stage.name, finding.name, after.name)
        for stage, finding, situation in itertools.product(Stage, Finding, SITUATIONS)
        if (after := following(stage, finding, situation))
    }
    assert drawn == arrows
