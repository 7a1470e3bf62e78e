"""Networks that exist at several sizes: the built-in families, a user's function, and collections of given graphs."""
