"""Carry out the jobs of runs, in this process or on a Dask cluster.

Start with `executors.py`, which is the entry point, and `coroutines.py`, which explains how several runs take turns.
"""
