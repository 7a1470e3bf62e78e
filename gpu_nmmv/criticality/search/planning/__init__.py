"""Choose the sizes, noise values, run lengths and replicas of a search's next round, and pack them into blocks."""
