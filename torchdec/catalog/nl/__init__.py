"""Models in AMPL's .nl format, as Pyomo, AMPL and JuMP write them. See Gay, "Writing .nl Files" (2005)."""
