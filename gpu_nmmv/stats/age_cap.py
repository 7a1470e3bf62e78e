"""Flags for the values that the cap on ages can have changed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.fixed_point import changes_past_cap
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.stats.points import Points
from gpu_nmmv.stats.quality import CAPPED, IN_TIME

REMEDY = f"ages stop growing at {AGE_CAP}, so older agents count as too young: use a shorter run"


def changed_by_cap(rows: pd.DataFrame, system: System) -> np.ndarray:
    """Return, for each point or replica, whether an agent has reached the cap while nu was still changing."""
    reached = rows["oldest"] == AGE_CAP
    changing = [beta for beta in rows["beta"][reached].unique() if changes_past_cap(system.activation, beta)]
    return np.asarray(reached & rows["beta"].isin(changing))


def with_cap_flags(points: Points, system: System) -> Points:
    """Return the points, flagged where the cap can have changed their trajectories.

    That flag replaces those that ask for a longer run. A point of a run in time, or a frozen one, keeps its own.
    """
    table = points.table.copy()
    changed = changed_by_cap(table, system) & ~table["flag"].isin([IN_TIME, "frozen"])
    table.loc[changed, ["flag", "remedy"]] = CAPPED, REMEDY
    return replace(points, table=table)
