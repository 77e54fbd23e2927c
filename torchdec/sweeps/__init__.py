"""What is built on sweeps: the optimum as a layer, and trade-offs between two objectives."""
