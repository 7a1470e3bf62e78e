"""Choosing which figures a run gets, and which of its data and which theory each figure shows.

`figures.draw_figures` is the entry. It collects a `FigureRecipe` for each kind of figure from these modules:

- `single_run` for the stationary states and the recordings of one run;
- `study` for the figures that compare the members of a study;
- `observables` and `spatial` for what a run or a study has observed.

`heat_map`, `theory_lines` and `cascade_condition` prepare data for them. `choice` keeps to the values that the user has
chosen, `kinds` reads the names of figures, and `files` says where they are saved. `naming` finds the notation, and
`reports` tells the user what is doubtful or not shown. The drawing is left to the parent package.
"""
