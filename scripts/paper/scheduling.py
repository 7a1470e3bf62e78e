"""Share a budget of processor time among the searches, with one process for each core.

All searches together may need more time than the user has. So they take short turns, and the cheapest work is done
first. A file in the folder of the runs, the ledger, records how much time each search has had, so that a later command
can carry on.
"""

import json
import logging
import math
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import click
from loky import get_reusable_executor

import gpu_nmmv
from paper.studies import TIME_SHARES, PaperStudy

TURN_SECONDS = 90
"""The time after which a search reports what its unfinished round will cost, and may have to give way to another."""


@dataclass(frozen=True)
class LedgerEntry:
    """The state of one search, which is one member of a study. The ledger stores these fields under their names."""

    table: str  # the table that the search is for
    seconds: float = 0  # the processor time that it has had
    price: float = 0  # the updates that its unfinished round still needs, for each unfinished replica
    reached: float = math.inf  # the tolerance at which it ended, or infinity if it has not


def read_ledger(folder: Path) -> dict[str, LedgerEntry]:
    """Return the state of each search that is known in this folder, by its name."""
    path = folder / "ledger.json"
    if not path.exists():
        return {}
    return {name: LedgerEntry(**fields) for name, fields in json.loads(path.read_text()).items()}


def _write_ledger(folder: Path, ledger: dict[str, LedgerEntry]) -> None:
    """Replace the ledger in one step, so that an interruption cannot leave half a file."""
    unfinished = folder / "ledger.unfinished"
    unfinished.write_text(json.dumps({name: asdict(entry) for name, entry in ledger.items()}, indent=1))
    unfinished.replace(folder / "ledger.json")


def run_searches(folder: Path, studies: list[PaperStudy], hours: float, workers: int) -> None:
    """Advance the studies until all are done, or until the folder has had `hours` of processor time in all."""
    folder.mkdir(parents=True, exist_ok=True)
    searches = {name: (study, member) for study in studies for name, member in study.members_by_name().items()}
    ledger = read_ledger(folder)
    for name, (study, _) in searches.items():
        ledger.setdefault(name, LedgerEntry(study.table))

    pool = get_reusable_executor(workers)
    running: dict[Future[LedgerEntry], str] = {}
    while True:
        unfinished = [name for name, (study, _) in searches.items() if ledger[name].reached > study.tolerance]
        waiting = [name for name in unfinished if name not in running.values()]
        seconds_left = 3600 * hours - sum(entry.seconds for entry in ledger.values()) - TURN_SECONDS * len(running)
        if waiting and seconds_left > 0 and len(running) < workers:
            name = min(waiting, key=lambda candidate: _turn_order(ledger, candidate))
            study, member = searches[name]
            future = pool.submit(_take_turn, folder, study, member, ledger[name], min(TURN_SECONDS, seconds_left))
            running[future] = name
        elif running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name = running.pop(future)
                ledger[name] = future.result()
                _write_ledger(folder, ledger)
                state = "open" if math.isinf(ledger[name].reached) else "done"
                click.echo(f"{name}: {state} after {ledger[name].seconds:.0f} s", err=True)
        else:
            return


def _turn_order(ledger: dict[str, LedgerEntry], name: str) -> tuple[float, float]:
    """Return a key that is lowest for the search whose turn is next.

    The turn goes to the table that is furthest behind its share of the time, and within it to the cheapest round.
    """
    table = ledger[name].table
    seconds_of_table = sum(entry.seconds for entry in ledger.values() if entry.table == table)
    return seconds_of_table / TIME_SHARES.get(table, 1), ledger[name].price


def _take_turn(
    folder: Path, study: PaperStudy, member: dict[str, Any], before: LedgerEntry, seconds: float
) -> LedgerEntry:
    """Advance one search for about `seconds`, and return its new state."""
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)  # every warning is also in a column of the tables
    began = time.process_time()
    run = folder / study.name
    options: dict[str, Any] = {"tolerance": study.tolerance, "budget": seconds, "threads": 1, "progress": False}
    only_this_member = {setting: [value] for setting, value in member.items()}
    table = gpu_nmmv.phase_diagram(beta=study.beta, vary=only_this_member, out=run, **options, **study.settings)
    if (table["outcome"] != "budget spent").all():
        return LedgerEntry(study.table, before.seconds + time.process_time() - began, reached=study.tolerance)
    price = _updates_left_per_replica(run, member)
    return LedgerEntry(study.table, before.seconds + time.process_time() - began, price)


def _updates_left_per_replica(run: Path, member: dict[str, Any]) -> float:
    """Return the updates that a member's unfinished round still needs, over the number of its unfinished replicas."""
    status = gpu_nmmv.status(run)
    rows = status[(status[list(member)] == list(member.values())).all(axis=1)]
    updates_left = (rows["updates"] * (1 - rows["done"])).sum()
    replicas_left = (rows["replicas"] - rows["finished"]).sum()
    return float(updates_left / max(replicas_left, 1))
