"""Messages that draw the user's attention to rows of a finished table."""

import pandas as pd

from gpu_nmmv.criticality.tables.flags import doubtful_rows
from gpu_nmmv.criticality.tables.tricritical import TricriticalPoint, setting_columns, tricritical_columns
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import format_labels
from gpu_nmmv.text import format_with_error


def warn_of_flags(table: pd.DataFrame, what: str) -> None:
    """Say how many rows of a table are flagged, if any are. `what` names the rows, as in "values of f_c"."""
    flagged = len(doubtful_rows(table)) if "flag" in table else 0
    if flagged:
        log.warning("%d of %d %s are flagged, and may be wrong beyond their errors.", flagged, len(table), what)


def announce_tricritical_points(table: pd.DataFrame) -> None:
    """Log each tricritical point that `with_tricritical_points` has added to a table of f_c."""
    settings = setting_columns(table)
    for setting in settings:
        columns = tricritical_columns(setting)
        if columns[0] not in table:
            continue
        other_varying = [name for name in settings if name != setting and table[name].nunique() > 1]
        for row in table[[*other_varying, *columns]].dropna().drop_duplicates().to_dict("records"):
            point = TricriticalPoint(*(row[column] for column in columns))
            labels = {name: row[name] for name in other_varying}
            log.info(
                "A tricritical point lies at %s = %s and noise %s%s.",
                setting,
                format_with_error(point.setting, point.setting_err),
                format_with_error(point.noise, point.noise_err),
                f", for {format_labels(labels)}" if labels else "",
            )
