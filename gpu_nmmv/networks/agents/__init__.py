"""Quenched disorder: agents that differ, and randomly placed negative links."""
