"""Tables to standard output, and everything else to standard error."""

import json
import logging
import math
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import is_interactive, log
from gpu_nmmv.text import spreadsheet_safe


def show(table: Any, output: str) -> None:
    if output == "csv":
        texts = {name: table[name].map(spreadsheet_safe) for name in table if table[name].dtype.kind == "O"}
        table.assign(**texts).to_csv(sys.stdout, index=False, lineterminator="\n")
    elif output == "json":  # pandas' own JSON keeps at most 15 digits
        rows = [json.dumps({key: _finite(cell) for key, cell in row.items()}) for row in table.to_dict("records")]
        click.echo("[" + ",\n ".join(rows) + "]")
    else:
        from gpu_nmmv.cli.terminal import render

        click.echo(render(table))
        if table.empty:
            log.warning("The table has no rows.")


def _finite(cell: Any) -> Any:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        with tqdm.external_write_mode(sys.stderr) if is_interactive() else nullcontext():  # above a progress line
            click.echo(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), err=True)


class _Terminated(KeyboardInterrupt):
    pass


def _terminate(*_: Any) -> None:
    raise _Terminated


@contextmanager
def reporting() -> Iterator[None]:
    """Print notices, and end on a message and an exit status instead of a traceback."""
    handler, level = _Stderr(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    usual = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    except InputError as error:
        _leave(2, f"Error: {error}")
    except KeyboardInterrupt as stop:
        _leave(
            143 if isinstance(stop, _Terminated) else 130,
            "Stopped. What was saved is kept, and the same command carries on.",
        )
    except BrokenPipeError:
        raise  # click ends quietly
    except OSError as error:
        _leave(1, f"Error: {error}. What was saved is kept: mend that, and the same command carries on.")
    except MemoryError:
        _leave(1, "Error: out of memory.")
    finally:
        signal.signal(signal.SIGTERM, usual)
        log.removeHandler(handler)
        log.setLevel(level)


def _leave(status: int, message: str) -> None:
    click.echo(message, err=True)
    sys.exit(status)
