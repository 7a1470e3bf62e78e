"""Runs: planning their work, storing it in a folder, and carrying it out."""
