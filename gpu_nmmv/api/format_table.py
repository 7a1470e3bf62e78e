"""The public function that lays out a table as the commands print it."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gpu_nmmv.errors import InputError, checked_choice
from gpu_nmmv.layout.cells import with_readable_units
from gpu_nmmv.layout.columns import named_columns
from gpu_nmmv.layout.latex import latex_table
from gpu_nmmv.layout.plain import plain_table

LAYOUTS = {"table": plain_table, "latex": latex_table}


def format_table(table: pd.DataFrame, format: str = "table", columns: str | Iterable[str] | None = None) -> str:
    r"""Return a table as text for people to read, just as the commands print it.

    A value is rounded to its error, which follows in brackets in units of the last digit. So 0.3549(2) stands for
    0.3549 ± 0.0002. The error of a column NAME is the column NAME_err, also in a table of your own.

    Parameters
    ----------
    table : DataFrame
        A table that this package has returned, or a selection of its rows.
    format : {"table", "latex"}, default "table"
        With "table", the text is aligned for a terminal. A row that may be wrong beyond its errors is marked with
        ``!``, and lines below the table explain each flag that occurs.

        With "latex", it is a ``tabular`` that needs no package, with symbols as its headings. A doubtful row is marked
        with a dagger, and the column of flags is left out only if all of them are ``ok``. Notes follow as comments.
    columns : str or sequence of str, optional
        The columns to show, in this order. Each value brings its error along, and the flag is always added. By
        default, these are the main results, without the columns of bookkeeping.

    Returns
    -------
    str
        The lines of the table, without a line break after the last.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     {"beta": [0.1, 1.0], "f_c": [0.35491, 0.4123], "f_c_err": [0.0002, 0.0014], "flag": ["ok", "split"]}
    ... )
    >>> print(gpu_nmmv.format_table(table))
      beta  f_c         flag
      0.1   0.3549(2)   ok
    ! 1     0.4123(14)  split
    <BLANKLINE>
    Rows marked ! may be wrong beyond their errors.
      split: the replicas stayed in different states
    >>> print(gpu_nmmv.format_table(table.query("flag == 'ok'"), "latex", columns=["beta", "f_c"]))
    \begin{tabular}{ll}
    \hline\noalign{\smallskip}
    $\beta$ & $f_c$       \\
    \hline\noalign{\smallskip}
    $0.1$   & $0.3549(2)$ \\
    \hline\noalign{\smallskip}
    \end{tabular}
    """
    layout = LAYOUTS[checked_choice("format", format, LAYOUTS)]
    table = with_readable_units(_checked_table(table))
    return layout(table, None if columns is None else named_columns(table, columns))


def _checked_table(table: Any) -> pd.DataFrame:
    """Return a table with numbered rows and with text as the names of its columns. A named index becomes a column."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"the table must be a DataFrame, such as `run.critical()`, and not a {type(table).__name__}")
    index_names = [name for name in table.index.names if name is not None and name not in table]
    table = table.reset_index(index_names).reset_index(drop=True).rename(columns=str).infer_objects()
    if table.columns.empty or not table.columns.is_unique or table.columns.nlevels > 1:
        raise InputError("the table must have at least one column, and one name of its own for each")
    return table
