"""Laying out a table for people: as aligned text for a terminal, or as LaTeX for a paper.

`columns` chooses the columns, `cells` writes their values, and `flags` says which rows are doubtful and why. `plain`
and `latex` arrange the result. `latex_text` has the symbols and the escaping for LaTeX, and `latex_footnotes` explains
the flags there.
"""
