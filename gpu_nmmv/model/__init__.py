"""The definition of the model: update rules, aging, agents' traits, initial conditions and the random numbers.

Start with `loop.py`, which puts these parts together as one plain loop over single update steps.
"""
