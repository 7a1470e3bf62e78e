"""The package's version."""

VERSION = "0.6.0"
