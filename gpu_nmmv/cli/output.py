"""Printing results and messages. Tables go to standard output, and everything else goes to standard error."""

import json
import logging
import math
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, NoReturn

import click

import gpu_nmmv
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import is_interactive, log
from gpu_nmmv.text import spreadsheet_safe

if TYPE_CHECKING:
    import pandas as pd

EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2
EXIT_SIGNAL_BASE = 128
"""By the shell's convention, a process that a signal has stopped exits with this number plus the signal's."""


def print_table(table: "pd.DataFrame", output_format: str, columns: str | None) -> None:
    """Print a table for people as "table" or "latex", or at full precision as "csv" or "json".

    `columns` is the user's list of the columns to print, if there is one.
    """
    from gpu_nmmv.layout.columns import named_columns, with_errors, with_flag

    if output_format in ("csv", "json"):
        if columns is not None:
            names = with_flag(table, named_columns(table, columns))
            table = table[with_errors(table, names)]
        if output_format == "csv":
            _print_csv(table)
        else:
            _print_json(table)
        return
    click.echo(_with_coloured_doubts(gpu_nmmv.format_table(table, output_format, columns)))
    if table.empty:
        log.warning("The table has no rows.")


def print_table_of_saved_run(table: "pd.DataFrame", output_format: str, columns: str | None, command: str) -> None:
    """Print the table that a simulation has ended with. If `columns` is wrong, name the `command` that prints it."""
    try:
        print_table(table, output_format, columns)
    except InputError as error:
        raise InputError(
            f"{error}\nThe run is saved. `{command}` prints this table again, and `nmmv results` its measurements."
        ) from None


def _with_coloured_doubts(text: str) -> str:
    """Return a table's text with its doubtful rows in colour. click removes that unless it prints to a terminal."""
    from gpu_nmmv.layout.plain import DOUBT_MARK

    if os.environ.get("NO_COLOR"):
        return text
    return "\n".join(click.style(line, fg="red") if line.startswith(DOUBT_MARK) else line for line in text.split("\n"))


def _print_csv(table: "pd.DataFrame") -> None:
    text_names = [name for name in table if table[name].dtype.kind == "O"]  # text is stored as Python objects
    text_columns = {name: table[name].map(spreadsheet_safe) for name in text_names}
    table.assign(**text_columns).to_csv(sys.stdout, index=False, lineterminator="\n")


def _print_json(table: "pd.DataFrame") -> None:
    """Print a list of the rows. The JSON writer of pandas would keep at most 15 digits."""
    rows = [{key: _json_value(cell) for key, cell in row.items()} for row in table.to_dict("records")]
    click.echo("[" + ",\n ".join(map(json.dumps, rows)) + "]")


def _json_value(cell: Any) -> Any:
    """Return None for NaN and infinity, which JSON lacks, and any other cell as it is."""
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


class _StandardErrorHandler(logging.Handler):
    """Prints the library's messages. In a terminal, they appear above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        progress_bars_hidden = tqdm.external_write_mode(sys.stderr) if is_interactive() else nullcontext()
        with progress_bars_hidden:
            click.echo(prefix + record.getMessage(), err=True)


class _Terminated(KeyboardInterrupt):
    """Raised on SIGTERM, so that a run saves its work just as it does on Ctrl-C."""


def _raise_terminated(*_: Any) -> None:
    raise _Terminated


@contextmanager
def reporting_to_terminal(context: click.Context) -> Iterator[None]:
    """Print the library's log inside the block, and turn an expected failure into a message and an exit status.

    `context` is that of the group of commands, which learns inside the block which of them is called.
    """
    handler = _StandardErrorHandler()
    earlier_level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    earlier_sigterm_handler = signal.signal(signal.SIGTERM, _raise_terminated)
    try:
        yield
    except InputError as error:
        _exit(EXIT_BAD_INPUT, f"Error: {error}")
    except KeyboardInterrupt as interruption:
        received = signal.SIGTERM if isinstance(interruption, _Terminated) else signal.SIGINT
        _exit(EXIT_SIGNAL_BASE + received, f"Stopped.{_what_is_kept(context)}")
    except BrokenPipeError:
        raise  # the reader of the output, such as `head`, has gone, and click ends quietly
    except OSError as error:
        _exit(EXIT_FAILURE, f"Error: {error}.{_what_is_kept(context)}")
    except MemoryError:
        _exit(EXIT_FAILURE, "Error: out of memory.")
    finally:
        signal.signal(signal.SIGTERM, earlier_sigterm_handler)
        log.removeHandler(handler)
        log.setLevel(earlier_level)


def _what_is_kept(context: click.Context) -> str:
    """Return a sentence for a command that has ended early, if it is one that saves its work."""
    if context.invoked_subcommand in ("scan", "phase-diagram"):
        return " What was saved is kept, and `nmmv resume` carries on from there."
    return " What was saved is kept." if context.invoked_subcommand == "resume" else ""


def _exit(status: int, message: str) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(status)
