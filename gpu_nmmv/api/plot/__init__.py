"""`nmmv plot`."""
