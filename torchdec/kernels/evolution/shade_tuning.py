"""The numbers that `auto`'s DE and its twin share. It needs no Numba."""

from math import pi

SHADE_ROWS = 10  # of random numbers, besides one for each variable
LEADING_PERCENT = 11
SPREAD = 0.1  # of F and cr around the remembered values
LEAST_SCALE = 1e-3
WIDEST_ANGLE = 0.4999 * pi  # F is Cauchy, cut off at zero by drawing its angle from what is left
