"""The parts of `reproduce_paper.py`, which reproduces Chen et al., "Non-Markovian Majority-Vote model".

- `studies` lists the searches for critical noises, and `scheduling` shares the processor time among them.
- `search_tables`, `scan_tables` and `theory_tables` make the tables. `extremum` locates the peak of a measured curve.
- `paper_figures` draws the paper's six figures, and `claim_figures` those that test its claims. Both use `style`.
"""
