"""Which integers next? Descents over neighbours, and dives through relaxations, in `kernels.multistart`'s lanes."""
