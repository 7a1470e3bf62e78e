"""Runs: planning their work (`plan`), storing it in a folder (`store`), and carrying it out (`execute`)."""
