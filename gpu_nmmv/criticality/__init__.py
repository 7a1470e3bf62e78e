"""Error bars, Binder crossings and scaling: tables in, tables out."""
