"""`nmmv scaling`."""

from pathlib import Path

import pandas as pd

from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.api.common.reading import Reading, warn_of_flags
from gpu_nmmv.criticality.universality import checked_class_name
from gpu_nmmv.errors import checked_bool


@over_members
def scaling_table(run: Path, *, collapse: bool = False, universality: str | None = None) -> pd.DataFrame:
    """The finite-size exponents 1/ν, β/ν and γ/ν for each of the model's β: powers of L on a lattice, else of N.

    They are taken at a fixed Binder cumulant, and named
    `correlation_exponent`, `magnetization_exponent` and `susceptibility_exponent`.
    With `collapse`, the points rescaled by them instead. `universality` declares a class, as for `phase_diagram`.
    """
    collapse, reading = checked_bool("collapse", collapse), Reading(run, checked_class_name(universality))
    reading.need_sizes()
    exponents = warn_of_flags(reading.exponents, "sets of exponents")
    return reading.collapse() if collapse else exponents
