"""Read the measurements in a run folder back, for analysis."""
