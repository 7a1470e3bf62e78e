"""What a run is made of. Nothing in this package touches a file or starts a process.

A `System` is all that a run's replicas have in common. A scan asks for a `Grid` of sizes, β and noise. The replicas
are planned in `Block`s, and a `Job` is the part of a block that a backend is given at once.
"""
