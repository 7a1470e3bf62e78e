"""Draw Matplotlib figures from tables of results.

Nothing here reads a run folder or decides which figures a run gets; `gpu_nmmv.plot` does that. `style.py` and
`layout.py` hold what all figures share, and each other module draws one family of figures.
"""
