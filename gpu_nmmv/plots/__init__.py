"""Draw Matplotlib figures from tables of results.

The subpackage `selection` reads a run, and decides which figures it gets and what they show. The other modules only
draw: `style.py` and `layout.py` hold what all figures share, and each of the rest draws one family of figures.
"""
