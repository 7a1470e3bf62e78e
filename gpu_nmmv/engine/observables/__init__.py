"""Observables beyond the moments of m: functions of the spins and ages, which are measured between sweeps.

`observable.py` defines what an observable is, and `view.py` what it is given. `builtin.py` lists the built-in ones, and
`custom.py` calls those that a user writes. `planning.py` turns the keywords of a scan into the `ObservationPlan` of
`plan.py`, which says what a run measures and when.
"""
