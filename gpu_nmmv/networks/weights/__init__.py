"""The arithmetic of weights: their precision, common units and rounding, and their sums over parallel edges."""
