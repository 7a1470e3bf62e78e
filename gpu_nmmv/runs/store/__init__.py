"""The run folder: its manifest and parts, writing them safely, and reading them back."""
