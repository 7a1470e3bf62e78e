"""Single graphs: the arrays that the backends read, and how graphs are generated, examined and exported."""
