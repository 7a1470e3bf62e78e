"""Checking what a user asks to simulate, and carrying it out. Everything that writes to a run folder starts here.

A request is checked in full before anything is written:

- `ensemble` turns the user's keywords into a `System`, with the help of `starts`, `stored_inputs` and `system_checks`;
- `execution_options` checks the keywords for the hardware and the time limit;
- `scan` and `search` check the rest, and `studies` carries out one run or all members of a study;
- `scan_execution` does the work of a checked scan, or estimates its cost.

`resume`, `withdraw` and `merge` work on runs that are already stored.
"""
