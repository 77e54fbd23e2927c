"""Best known values, and the tables of the thesis."""
