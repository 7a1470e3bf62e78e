"""Time a `phase-diagram` of nine β from the command line, in turns with an earlier release.

Each of the NAMES is a network with a regime, and the default is all of them. Run the script once beforehand, so that
both releases have compiled their kernels.
"""

import io
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from typing import NamedTuple

import click
import numpy as np
import pandas as pd

SEARCH = "phase-diagram --beta 0.01:2:9:log --backend cpu --format csv --out run"

SCALE_FREE = "sf:gamma=3,kmin=10,kmax=100"

CASES = {
    "regular-aging": ("rr:k=20", "aging", (0.001, 0.0001)),
    "regular-antiaging": ("rr:k=20", "antiaging", (0.0002,)),
    "er-aging": ("er:k=20", "aging", (0.0002,)),
    "er-antiaging": ("er:k=20", "antiaging", (0.0002,)),
    "sf-aging": (SCALE_FREE, "aging", (0.0002,)),
    "sf-antiaging": (SCALE_FREE, "antiaging", (0.0002,)),
}
"""Each case has a network, a regime, and the tolerances to which it is searched, with the finest last."""

EARLIER_TOLERANCE = 0.001
"""The tolerance of the earlier release, unless it is given the same as this one."""


class TimedSearch(NamedTuple):
    seconds: float
    table: pd.DataFrame  # what the command printed


def time_search(flags: str, earlier: str | None = None) -> TimedSearch:
    """Run one search in a new process. It imports the package from the folder `earlier`, if that is given."""
    command = [sys.executable, "-m", "gpu_nmmv", *SEARCH.split(), *flags.split()]
    environment = os.environ | ({"PYTHONPATH": earlier} if earlier else {})
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
        seconds = time.perf_counter() - began
    if process.returncode:
        raise click.ClickException(process.stderr.decode())
    return TimedSearch(seconds, pd.read_csv(io.BytesIO(process.stdout)))


def summarize(searches: list[TimedSearch]) -> str:
    """Return the times and the results of the same search with several seeds, as one line."""
    times = [round(search.seconds) for search in searches]
    reached = [int((search.table["outcome"] == "tolerance reached").sum()) for search in searches]
    all_rows = pd.concat([search.table for search in searches])
    return (
        f"median {np.median(times):.0f} s of {times}; β that reached it: {reached};"
        f" widest error {all_rows['f_c_err'].max():.2g}; flagged {(all_rows['flag'] != 'ok').sum()}"
    )


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--earlier", type=click.Path(exists=True, resolve_path=True), help="The folder of the earlier release.")
@click.option("--cut", is_flag=True, help="Stop the earlier release when it has had as long as this one took.")
@click.option("--alike", is_flag=True, help="Give the earlier release the finest tolerance too, instead of 0.001.")
@click.option("--threads", type=click.IntRange(1), help="Default: one for each core.")
@click.option("--seeds", default=3, help="The number of seeds with which each search is timed.")
def main(names: tuple[str, ...], earlier: str | None, cut: bool, alike: bool, threads: int | None, seeds: int) -> None:
    threads_flag = f"--threads {threads}" if threads else ""
    for name in names or CASES:
        network, regime, tolerances = CASES[name]
        searches_by_label: dict[str, list[TimedSearch]] = defaultdict(list)
        for seed in range(1, seeds + 1):
            flags = f"--network {network} --regime {regime} --seed {seed} {threads_flag}"
            for tolerance in tolerances:
                latest_search = time_search(f"{flags} --tolerance {tolerance}")
                searches_by_label[f"{tolerance:g}"].append(latest_search)
            if earlier:
                tolerance = tolerances[-1] if alike else EARLIER_TOLERANCE
                budget_flag = f"--budget {latest_search.seconds:.1f}" if cut else ""
                earlier_search = time_search(f"{flags} --tolerance {tolerance} {budget_flag}", earlier)
                searches_by_label[f"{tolerance:g}, earlier"].append(earlier_search)
        for label, searches in searches_by_label.items():
            print(f"{name} to {label}: {summarize(searches)}", flush=True)


if __name__ == "__main__":
    main()
