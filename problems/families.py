"""Problems that the suites have in several sizes."""

from torch import Tensor

from .algebra import Constant, product, total
from .definition import Definition


def keane_bump(size: int, notes: str = "") -> Definition:
    weights = Constant(range(1, size + 1))

    def objective(x: Tensor) -> Tensor:
        squares = x.cos() ** 2
        return -((total(squares**2) - 2 * product(squares)) / weights.dot(x**2).sqrt()).abs()

    return Definition(
        bounds=[(0, 10)] * size,
        objective=objective,
        inequalities=lambda x: [0.75 - product(x), total(x) - 7.5 * size],
        source="Michalewicz and Schoenauer (1996)",
        notes=notes,
    )


def product_on_sphere(size: int, notes: str = "") -> Definition:
    return Definition(
        bounds=[(0, 1)] * size,
        objective=lambda x: -(size ** (size / 2)) * product(x),
        equalities=lambda x: total(x**2) - 1,
        source="Michalewicz and Schoenauer (1996)",
        notes=notes,
    )
