"""Draw Matplotlib figures from tables of results.

The subpackage `selection` reads a run, and decides which figures it gets and what they show. The other modules only
draw, and all figures share these:

- `canvas` is what a figure is drawn on, which is a `new_figure`, or the user's `given_axes` with their `inner_legend`;
- `style` has the colours and the markers, and `notation` the symbols and the words;
- `layout` divides a table among panels and series;
- `scales` chooses the scales and the ticks of the axes, `limits` keeps them to the data, and `wrapping` breaks labels.

The figures of f_c also share `interpolation`, which fills the gaps that the data allow, and `missing_values`.

Each of the remaining modules draws one family of figures.
"""
