"""Fail unless two finished RUNS hold the same replicas, with the same bits in everything that was stored of each.

`gpu_report.py` uses this to compare a run on the GPU with the same run on the CPU.
"""

from pathlib import Path

import click
import pyarrow as pa
import pyarrow.parquet as pq

from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.parts import IDENTITY_COLUMNS, TABLE


def replicas_by_block(run: Path) -> dict[str, pa.Table]:
    """Return a sorted table of the finished replicas for each block, which is a set that was planned together.

    The files cannot be compared directly, since backends cut a block into files in different ways.
    """
    folder = RunFolder.open(run)
    tables = {}
    for block in folder.manifest.blocks_with_map:
        finished_parts = [part for part in folder.parts(block, TABLE) if part.sweep == block.clock.end]
        if not finished_parts:
            raise click.ClickException(f"{run} is not finished")
        table = pa.concat_tables(pq.read_table(part.path) for part in finished_parts)
        tables[block.name] = table.sort_by([(column, "ascending") for column in IDENTITY_COLUMNS])
    return tables


@click.command(help=__doc__)
@click.argument("runs", nargs=2, type=click.Path(exists=True, path_type=Path))
def main(runs: tuple[Path, Path]) -> None:
    first, second = map(replicas_by_block, runs)
    if not first or first.keys() != second.keys():
        raise click.ClickException("the runs do not hold the same blocks of replicas")
    differing_columns = {
        column
        for block in first
        for column in first[block].column_names
        if first[block][column] != second[block][column]
    }
    if differing_columns:
        raise click.ClickException(f"the runs differ in {', '.join(sorted(differing_columns))}")
    print(f"All {sum(map(len, first.values()))} replicas are the same.")


if __name__ == "__main__":
    main()
