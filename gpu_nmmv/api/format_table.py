"""The public function that lays out a table as the commands print it."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd

from gpu_nmmv.errors import InputError, checked_choice
from gpu_nmmv.layout.cells import with_readable_units, without_repeated_reasons
from gpu_nmmv.layout.columns import named_columns
from gpu_nmmv.layout.latex import latex_table
from gpu_nmmv.layout.plain import plain_table
from gpu_nmmv.model.rules import ERROR, RANDOM, TEMPERATURE

FORMATS = ("table", "latex")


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

        With "latex", it is a ``tabular`` that needs no package, with symbols as its headings. A flagged row has a mark
        such as a dagger, which a footnote explains. The mark follows the flag or, if `columns` leaves that out, the
        row's values. Notes follow as comments.
    columns : str or sequence of str, optional
        The columns to show, in this order. Each value brings its error along, and "table" always adds the flag. By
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
    checked_choice("format", format, FORMATS)
    table = with_readable_units(_checked_table(table))
    names = None if columns is None else named_columns(table, columns)
    if names is None or "note" in names:
        table = without_repeated_reasons(table)
    if format == "table":
        return plain_table(table, names)
    return latex_table(table, names, partial(_as_in_figures, table.attrs.get("noise_symbol", ERROR.symbol)))


def _as_in_figures(noise_symbol: str, setting: str, value: str) -> str:
    """Return the LaTeX with which figures name a varied setting's value, such as "RR ($k$ = 6)" for "rr:k=6"."""
    import matplotlib  # few tables need it, and it is slow to load

    from gpu_nmmv.plots.notation import Notation

    noise_kinds = frozenset(kind for kind in (ERROR, RANDOM, TEMPERATURE) if kind.symbol in noise_symbol)
    with matplotlib.rc_context({"text.usetex": True}):
        return Notation(noise_kinds).phrase(setting, value)


def _checked_table(table: Any) -> pd.DataFrame:
    """Return a table with numbered rows and with text as the names of its columns. A named index becomes a column."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"the table must be a DataFrame, such as `run.critical()`, and not a {type(table).__name__}")
    index_names = [name for name in table.index.names if name is not None and name not in table]
    table = table.reset_index(index_names).reset_index(drop=True).rename(columns=str).infer_objects()
    if table.columns.empty or not table.columns.is_unique or table.columns.nlevels > 1:
        raise InputError("the table must have at least one column, and one name of its own for each")
    return table
