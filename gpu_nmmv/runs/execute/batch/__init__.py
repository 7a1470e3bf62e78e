"""Build one batch of replicas, advance it on a backend, and measure its observables."""
