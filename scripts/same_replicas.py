"""Fails unless two finished runs hold the same replicas, with the same bits in all that was stored of each."""

from pathlib import Path

import click
import pyarrow as pa
import pyarrow.parquet as pq

from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import IDENTITY, TABLE


def tables_of(run: Path) -> dict[str, pa.Table]:
    """Return each block's finished replicas in order. Backends cut a block into files in different ways."""
    folder, tables = Folder.open(run), {}
    for block in folder.manifest.blocks_with_map:
        parts = [part for part in folder.parts(block, TABLE) if part.sweep == block.clock.end]
        if not parts:
            raise click.ClickException(f"{run} is not finished")
        table = pa.concat_tables(pq.read_table(part.path) for part in parts)
        tables[block.name] = table.sort_by([(name, "ascending") for name in IDENTITY])
    return tables


@click.command(help=__doc__)
@click.argument("runs", nargs=2, type=click.Path(exists=True, path_type=Path))
def main(runs: tuple[Path, Path]) -> None:
    one, other = map(tables_of, runs)
    if not one or one.keys() != other.keys():
        raise click.ClickException("the runs do not hold the same blocks of replicas")
    columns = {name for block, table in one.items() for name in table.column_names if table[name] != other[block][name]}
    if columns:
        raise click.ClickException(f"the runs differ in {', '.join(sorted(columns))}")
    print(f"All {sum(map(len, one.values()))} replicas are the same.")


if __name__ == "__main__":
    main()
