"""The tools that keep the manual true, and that build it as a site.

`scripts/update_manual.py` uses these modules:

- `pages` reads the examples of a Markdown page.
- `shell` reads and runs `nmmv` commands, and `environment` makes their output independent of the machine.
- `examples` runs a page and `notebooks` a notebook, and both return a `Revision` of `revision`.
- `comparison` decides whether stored text is still true, and `figures` whether a stored image is.
- `reference` writes the two generated pages of the reference.

`mkdocs.yml` uses `api_docstrings` for the reference, and `site_hooks`, which adds `formulas`, `notebook_pages` and
`site.css`.
"""
