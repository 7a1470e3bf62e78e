"""`nmmv validate`."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.api.common.reading import Reading, warn_of_flags
from gpu_nmmv.log import log
from gpu_nmmv.stats import comparison


@over_members
def validate_table(run: Path, *, method: str = "hmf") -> pd.DataFrame:
    """Each point's |m| against the theory `method`: the `residual` in error bars, and a `verdict`.

    Where AME is cheap, both theories' values are given too, with the `closest`, and a notice ranks them.
    """
    reading = Reading(run)
    table = comparison.compare(reading.points.table, reading.samples.replicas, reading.system, method)
    warn_of_flags(table, "points")
    verdicts, counts = np.unique(table["verdict"], return_counts=True)
    log.info("Of %d points, %s.", len(table), "; ".join(f"{n} × {verdict}" for verdict, n in zip(verdicts, counts)))
    log.info("%s", comparison.ranking(table))
    return table
