"""The TOML file that describes a scan: `reading` turns one into keywords, and `writing` makes one for a stored run."""
