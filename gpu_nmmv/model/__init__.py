"""Activations, the flip rule and the random stream."""
