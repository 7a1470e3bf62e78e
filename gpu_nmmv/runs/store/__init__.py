"""The run folder on disk, whose format `docs/runs.md` describes.

A folder holds a *manifest*, which says what the run is, and *parts*, which are the files with the measurements or the
state of some replicas. Start with `folder.py`.
"""
