"""Carrying jobs out, in this process or on a cluster."""
