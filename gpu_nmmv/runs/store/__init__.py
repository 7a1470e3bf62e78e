"""The run folder on disk.

A folder holds a *manifest*, which says what the run is, and *parts*, which are the files with the measurements or the
state of some replicas. Start with `folder.py`.

`docs/reference/formats.md` gives an overview of the format. Each file is specified by the module that writes it:

    manifest.py            the entries of `manifest.json`
    parts.py               the names of the parts, and the hash that ties them to their run
    measurement_table.py   the columns of the tables in `tables/`
    checkpoints.py         the arrays of the states in `states/`
    stored_inputs.py       the arrays of `graph.npz` and of the other copies of a user's inputs
    study.py               the entries of `study.json`
    migrations.py          how the formats 1 to 5 differ
"""
