"""Means, errors and flags for each simulated point and each observable.

A point is one combination of a size, a β and a noise. A flag is a word that says why a value may be wrong beyond its
error, and it comes with a remedy, a sentence that says what to do. A value without such a doubt has the flag `ok`.

- `points` estimates the moments of the magnetization. `quality`, `slow_agents` and `age_cap` flag them, and
  `theory_comparison` compares them with theory.
- `observable_sums` estimates any other observable. `observable_tables` and `slopes` turn those estimates into tables,
  which `observable_flags` flags. `observable_selection` chooses the table that a user has asked for.
- `rare_outcomes` widens the errors of a time-dependent run that may have missed an outcome. `outcome_range` finds out
  from the network how different the outcomes can be.
- `recorded_rows` turns the raw arrays that a scan has recorded into tables.
"""
