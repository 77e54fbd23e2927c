"""A stand-in for a car body's panels: the least mass, under many nonlinear limits, from a feasible design.

By default it has the size of the MOPTA08 benchmark (Jones, 2008), with 124 gauges and 68 limits. The formulas are ours.
"""

import numpy as np


def car_body(gauges=124, limits=68):
    """The function, its bounds and a start. Each limit depends on about a fifth of the gauges, and on some products."""
    rng = np.random.default_rng(0)
    areas, start = rng.uniform(0.5, 3, gauges), rng.uniform(0.5, 0.9, gauges)
    loads = rng.random((limits, gauges)) * (rng.random((limits, gauges)) < 0.2) + np.eye(limits, gauges)
    powers, couplings = rng.uniform(1, 3, (limits, 1)), rng.normal(size=(limits, gauges)) / gauges**0.5

    def responses(x):
        return (loads / (1 + x) ** powers).sum(1) * (1 + 0.1 * np.sin(2 * couplings @ (x - 0.5)))

    allowed = responses(start) * rng.uniform(1.001, 1.15, limits)
    return (lambda x: (areas @ (1 + x), responses(x) / allowed - 1)), [(0, 1)] * gauges, start
