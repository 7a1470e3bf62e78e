"""The public Python interface, on which the commands are built too.

- `model`, `simulation` and `run` define the three public classes.
- `functions` has the functions that mirror the commands for scans and searches. `network`, `bench` and `doctor` each
  define the function of that name.
- `location`, `summaries` and `stored_model` serve the classes: where a run is kept, what the classes print, and the
  model of a stored run.
- `running` checks scans and searches, and carries them out.
- `tables` makes the tables of a stored run.
- `configuration` reads and writes the TOML file of a scan.
"""
