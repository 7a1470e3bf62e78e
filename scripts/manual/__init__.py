"""The tools that keep the manual true, and that build it as a site.

`scripts/update_manual.py` uses these modules:

- `pages` reads the examples of a Markdown page, and lists the comments that control them.
- `shell` reads and runs `nmmv` commands, and `environment` makes their output independent of the machine.
- `examples` runs a page and `notebooks` a notebook, and both return a `Revision` of `revision`.
- `comparison` decides whether stored text is still true, and `figures` whether a stored image is.
- `reference` writes the two generated pages of the reference.

`mkdocs.yml` uses `site_hooks`, which relies on `formulas` and `notebook_pages`, and `api_docstrings`.
"""
