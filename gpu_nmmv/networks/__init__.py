"""Generators, file readers and the padded neighbour array."""
