"""The adaptive hunt for the critical noise."""
