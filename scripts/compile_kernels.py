"""Compiles the CPU kernels on all cores, each once, so that no later command or test waits for one.

KINDS are `majority`; `votes` for that rule with agents that differ; and `tabled` for all other rules and for the
complete graph. The default is all three.
Graphs of 65,536 nodes or more have kernels of their own, which are compiled when they are first needed.
"""

from itertools import product

import click
import numpy as np
from loky import get_reusable_executor

from gpu_nmmv.engine.cpu.backend import check_kernel, check_votes
from gpu_nmmv.engine.cpu.lineup import WORD_BITS
from gpu_nmmv.machine import usable_cores

KINDS = ("majority", "votes", "tabled")

OF_A_SEARCH = (512, 256, 64, 32)
"""The widths that a search of a few β takes."""


def _compile(kind: str, lanes: int, draws: tuple[bool, ...]) -> None:
    """Both kinds of draws share most of their parts, which one process compiles only once."""
    for pairwise in draws:
        if kind != "votes":
            check_kernel(lanes, np.dtype(np.uint16), pairwise, kind)
        elif lanes > 1:  # a lone replica reads the tables
            check_votes(lanes, np.dtype(np.uint16), pairwise)


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice(KINDS))
@click.option("--search", is_flag=True, help="Only those that `phase-diagram` takes when it chooses its sizes.")
def main(kinds: tuple[str, ...], search: bool) -> None:
    widths, draws = (OF_A_SEARCH, (True,)) if search else ((*reversed(WORD_BITS), 1), (False, True))
    tasks = list(product(kinds or KINDS, widths))
    pool = get_reusable_executor(min(usable_cores(), len(tasks)))
    for future in [pool.submit(_compile, *task, draws) for task in tasks]:
        future.result()


if __name__ == "__main__":
    main()
