"""Read edge lists: tables with a row for each edge.

An edge list has no signature, and almost any table can be read as one. So most of this package checks that the table
is not something else, such as a list of contacts that begins with the time. Start with `reader.py`.
"""
