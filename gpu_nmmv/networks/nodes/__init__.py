"""Tables with one row for each node, in which users give the traits of agents and the initial spins."""
