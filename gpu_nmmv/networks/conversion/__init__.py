"""Converting the nodes and edges that a user gives into a graph, with the integer weights that a rule needs."""
