"""Parse the formats other than edge lists and matrices as text. `detection.py` lists all formats."""
