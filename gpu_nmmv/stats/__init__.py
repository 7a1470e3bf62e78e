"""Means, errors and flags for each simulated point and each observable."""
