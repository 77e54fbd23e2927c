"""How Python becomes machine code. All that rests on the internals of Numba is here, and no algorithm is."""
