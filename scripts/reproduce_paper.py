"""Regenerate the six figures of Chen et al. at infinite size, and test its claims and the theories.

The script can be stopped at any time. The same command then carries on, also with more --hours. Tables and figures are
written from whatever the searches have reached, so --hours 0 only writes them. docs/gallery.md discusses the results.
"""

import logging
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import click
import pandas as pd
from matplotlib.figure import Figure
from paper import claim_figures, paper_figures, scan_tables, scheduling, search_tables, studies, style, theory_tables

SEARCHED_TABLES = tuple(dict.fromkeys(study.table for study in studies.all_studies()))
TABLES = ("1-magnetization", "2-g", "3-optimum", *SEARCHED_TABLES, "best-rates", "coexistence")


class Recipe(NamedTuple):
    """How to make one table, and how to draw its figure."""

    make_table: Callable[[], pd.DataFrame]
    draw_figure: Callable[[pd.DataFrame], Figure]


def recipes(folder: Path) -> dict[str, Recipe]:
    """Return the recipe of each table, for the runs in this folder."""

    @cache
    def critical_noises(table: str) -> pd.DataFrame:
        return search_tables.critical_noises(folder, [study for study in studies.all_studies() if study.table == table])

    def best_rates() -> pd.DataFrame:
        curve_columns = ["network", "activation", "regime"]
        on_networks = search_tables.best_rates(critical_noises("4-networks"), curve_columns)
        # The square lattice's minimum with antiaging comes from the finer searches that were made around it.
        square_minimum = critical_noises("square-dip").query("age_offset == 1")
        other_lattices = critical_noises("6-lattices").query("network != 'square' or regime == 'aging'")
        on_lattices = search_tables.best_rates(pd.concat([other_lattices, square_minimum]), curve_columns)
        return pd.concat([search_tables.compare_networks(on_networks), on_lattices])

    def theory_errors() -> pd.DataFrame:
        return theory_tables.theory_errors(folder, critical_noises("7-theory-errors"), critical_noises("4-networks"))

    return {
        "1-magnetization": Recipe(partial(scan_tables.magnetization, folder), paper_figures.magnetization),
        "2-g": Recipe(theory_tables.g_curves, paper_figures.g_curves),
        "3-optimum": Recipe(theory_tables.optima, paper_figures.optima),
        "4-networks": Recipe(partial(critical_noises, "4-networks"), paper_figures.networks),
        "5-logistic": Recipe(partial(critical_noises, "5-logistic"), paper_figures.logistic),
        "6-lattices": Recipe(partial(critical_noises, "6-lattices"), paper_figures.lattices),
        "7-theory-errors": Recipe(theory_errors, claim_figures.theory_errors),
        "square-dip": Recipe(partial(critical_noises, "square-dip"), claim_figures.square_minimum),
        "best-rates": Recipe(best_rates, claim_figures.best_rates),
        "coexistence": Recipe(partial(scan_tables.coexistence, folder), claim_figures.coexistence),
    }


@click.command(help=__doc__)
@click.option("--hours", type=click.FloatRange(0), default=1.7, help="The total processor time. Default: 1.7.")
@click.option("--only", type=click.Choice(TABLES), multiple=True, help="Search and write for this table. Repeatable.")
@click.option("--workers", type=click.IntRange(1), help="Searches at once. Default: one for each core.")
@click.option("--runs", "folder", type=Path, default="runs/paper", help="Where the runs are kept. Default: runs/paper.")
@click.option("--out", type=Path, help="For tables and figures. Default: figures, beside the runs.")
def main(hours: float, only: tuple[str, ...], workers: int | None, folder: Path, out: Path | None) -> None:
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)  # every warning is also in a column of the tables
    wanted_tables = only or TABLES
    out = out or folder / "figures"
    out.mkdir(parents=True, exist_ok=True)

    wanted_studies = [study for study in studies.all_studies() if study.table in wanted_tables]
    scheduling.run_searches(folder, wanted_studies, hours, workers or os.cpu_count() or 1)
    for name, recipe in recipes(folder).items():
        if name in wanted_tables:
            table = recipe.make_table()
            table.to_csv(out / f"{name}.csv", index=False, float_format="%.6g")
            style.draw_and_save(recipe.draw_figure, table, out / f"{name}.png")
            click.echo(f"Wrote {out / name}", err=True)
    cost = search_tables.cost(folder)
    cost.to_csv(out / "cost.csv", index=False)
    click.echo(cost.to_string(index=False))


if __name__ == "__main__":
    main()
