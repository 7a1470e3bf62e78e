"""Regenerate the six figures of Chen et al. at infinite size, and test its claims and the theories.

Stop it at any time: the same command carries on, also with more --hours.
Tables and figures are written from whatever the searches have reached; --hours 0 only writes them.
"""

import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import click
import pandas as pd
from matplotlib.figure import Figure
from paper import boundaries, computing, figures, looks, scans, studies, theories, verdicts

SEARCHED = tuple(dict.fromkeys(study.table for study in studies.every()))
TABLES = ("1-magnetization", "2-g", "3-optimum", *SEARCHED, "best-rates", "coexistence")

Output = tuple[Callable[[], pd.DataFrame], Callable[[pd.DataFrame], Figure]]


def outputs(folder: Path, every: list[studies.Study]) -> dict[str, Output]:
    """What makes each table, and what draws it."""

    @cache
    def found(table: str) -> pd.DataFrame:
        return boundaries.critical(folder, [study for study in every if study.table == table])

    def best_rates() -> pd.DataFrame:
        by = ["network", "activation", "regime"]
        dip = found("square-dip").query("age_offset == 1")
        lattices = found("6-lattices").query("network != 'square' or regime == 'aging'")
        networks = boundaries.across_networks(boundaries.best_rates(found("4-networks"), by))
        return pd.concat([networks, boundaries.best_rates(pd.concat([lattices, dip]), by)])

    def theory_errors() -> pd.DataFrame:
        return theories.errors(folder, found("7-theory-errors"), found("4-networks"))

    return {
        "1-magnetization": (lambda: scans.magnetization(folder, 3000), figures.magnetization),
        "2-g": (theories.g_curves, figures.g_curves),
        "3-optimum": (theories.optima, figures.optima),
        "4-networks": (lambda: found("4-networks"), figures.networks),
        "5-logistic": (lambda: found("5-logistic"), figures.logistic),
        "6-lattices": (lambda: found("6-lattices"), figures.lattices),
        "7-theory-errors": (theory_errors, verdicts.theory_errors),
        "square-dip": (lambda: found("square-dip"), verdicts.square_dip),
        "best-rates": (best_rates, verdicts.best_rates),
        "coexistence": (lambda: scans.coexistence(folder), verdicts.coexistence),
    }


@click.command(help=__doc__)
@click.option("--hours", type=click.FloatRange(0), default=1.7, help="Of processor time, in all. Default: 1.7.")
@click.option("--only", type=click.Choice(TABLES), multiple=True, help="Search and write for this table. Repeatable.")
@click.option("--workers", type=click.IntRange(1), help="Searches at once. Default: one for each core.")
@click.option("--runs", "folder", type=Path, default="runs/paper", help="Where the runs are kept. Default: runs/paper.")
@click.option("--out", type=Path, help="For tables and figures. Default: figures, beside the runs.")
def main(
    hours: float,
    only: tuple[str, ...],
    workers: int | None,
    folder: Path,
    out: Path | None,
) -> None:
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)  # the tables' own columns carry every warning
    every, wanted = list(studies.every()), only or TABLES
    out = out or folder / "figures"
    out.mkdir(parents=True, exist_ok=True)
    due = [study for study in every if study.table in wanted]
    computing.compute(folder, due, hours, workers or os.cpu_count() or 1)
    for table, (make, draw) in outputs(folder, every).items():
        if table in wanted:
            rows = make()
            rows.to_csv(out / f"{table}.csv", index=False, float_format="%.6g")
            looks.save(draw, rows, out / f"{table}.png")
            click.echo(f"Wrote {out / table}", err=True)
    cost = boundaries.cost(folder)
    cost.to_csv(out / "cost.csv", index=False)
    click.echo(cost.to_string(index=False))


if __name__ == "__main__":
    main()
