"""The adaptive search behind `nmmv phase-diagram`, which finds the critical noise f_c at each β.

The search works in rounds. A round simulates some planned runs. Each β then judges its results, and either ends or
plans its runs for the next round. `rounds.py` holds that loop, and `at_one_beta.py` the state of one β. The package
`stages` has the methods that a β can pass through, and `planning` chooses their sizes, noise values and amounts.
"""
