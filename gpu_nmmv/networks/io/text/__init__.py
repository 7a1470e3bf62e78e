"""Decode text, cut its lines into fields, and tell what a field holds. All formats of delimited text build on this."""
