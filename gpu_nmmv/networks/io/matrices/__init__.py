"""Read adjacency matrices, whose entry in row a and column b is the weight of the edge from a to b."""
