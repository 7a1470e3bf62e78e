"""Finite-size scaling: Binder crossings, pseudo-critical points, and their extrapolation to infinite size."""
