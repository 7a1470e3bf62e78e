"""Change a run folder under its lock: start or extend its run, merge others into it, or withdraw work."""
