"""Heterogeneous mean field: `interface.py` lists its predictions, and `general.py` states its equations."""
