"""`auto`'s local search."""
