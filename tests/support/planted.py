"""Random convex problems with a planted KKT point, stated in any units; and the claims that a result makes of them.

In plain units, where all is of order one and the answer is y = 0, with p = 0:

    f = g'y + y'Hy / 2 + sum(q y^4) - p'y      rows = A y + c |y|^2 / 2 - slack

The user sees x = unit (y + shift), f times a unit and plus an offset, and each row times a unit of its own.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import torch

from torchdec import Auto, Problem, Stop, argmin, solve, trade_off

DECADES = 8
MODES = {
    "sqp recorded": {"method": "sqp", "compile": True},
    "sqp": {"method": "sqp"},
    "sqp by differences": {"method": "sqp"},
    "sqp float32": {"method": "sqp", "dtype": "float32"},
    "sqp recorded float32": {"method": "sqp", "dtype": "float32", "compile": True},
    "auto recorded": {"compile": True},
    "auto": {},
    "auto float32": {"dtype": "float32"},
    "auto recorded float32": {"dtype": "float32", "compile": True},
    "ipopt": {"method": Auto(local_solver="ipopt"), "compile": True, "stop": Stop(max_generations=60)},
}


@dataclass
class Planted:
    seed: int
    is_single: bool = False
    """Shifts and offsets then leave float32 some digits. Units cost it none."""

    def __post_init__(self):
        rng = np.random.default_rng([self.seed, 29])
        self._plant(rng)
        self._choose_units(rng)

    def _plant(self, rng):
        n = self.size = int(rng.integers(1, 8))
        held, active, self.equalities = rng.multinomial(rng.integers(0, n + 1), [0.3, 0.5, 0.2])
        self.inequalities = active + int(rng.integers(0, 3))
        count, is_inequality = self.inequalities + self.equalities, np.arange(self.inequalities + self.equalities)
        is_inequality = is_inequality < self.inequalities
        self.binds = (np.arange(count) < active) | ~is_inequality
        self.side = rng.permutation(np.append(rng.choice([-1, 1], held), np.zeros(n - held)))  # 1 at a lower bound
        while True:
            self.rows = rng.normal(size=(count, n)) * (rng.random((count, n)) < 0.8)
            free = self.rows[self.binds][:, self.side == 0]
            if self.rows.any(1).all() and (not len(free) or np.linalg.svd(free, compute_uv=False).min() > 0.2):
                break
        self.bends = rng.uniform(0, 0.5, count) * is_inequality * (rng.random(count) < 0.6)
        self.slacks = rng.uniform(0.5, 2, count) * ~self.binds
        self.multipliers = (
            rng.uniform(0.3, 3, count) * self.binds * np.where(is_inequality, 1, rng.choice([-1, 1], count))
        )
        self.bound_multipliers = rng.uniform(0.3, 3, n) * self.side
        root = rng.normal(size=(n, n)) * (rng.random() < 0.7)
        self.hessian = root @ root.T / n + np.diag(rng.uniform(0.5, 2, n))
        self.quartics = rng.uniform(0, 0.3, n) * (rng.random() < 0.5)
        self.gradient = self.bound_multipliers - self.multipliers @ self.rows

    def _choose_units(self, rng):
        n, count = self.size, len(self.rows)

        def units(length):
            return 10 ** (rng.uniform(-DECADES, DECADES, length) * (rng.random() < 0.85))

        def shifts(length):
            sizes = 10 ** rng.uniform(-DECADES, 2 if self.is_single else DECADES, length)
            return sizes * rng.choice([-1, 0, 1], length, p=[0.35, 0.3, 0.35])

        self.units, self.row_units, (self.f_unit,) = units(n), units(count), units(1)
        self.shifts, self.row_shifts, (self.offset,) = shifts(n), shifts(count) * (rng.random() < 0.3), shifts(1)
        # Some ranges are far wider than the answer needs, and some sides have no bound at all.
        reach = rng.uniform(0.5, 4, (n, 2))
        if rng.random() < 0.3:
            reach *= np.choose(rng.choice(3, (n, 2), p=[0.5, 0.3, 0.2]), [1, 10 ** rng.uniform(1, 6, (n, 2)), np.inf])
        reach[self.side == 1, 0] = reach[self.side == -1, 1] = 0
        self.bounds = self.units[:, None] * (self.shifts[:, None] + reach * [-1, 1])
        start = self.units * (self.shifts + rng.uniform(-4, 4, n)) if rng.random() < 0.7 else np.zeros(n)
        is_given = np.isinf(reach).any() or rng.random() < 0.5
        self.x0 = start.clip(*self.bounds.T) if is_given else None
        # One tolerance serves all equalities, so it has to be within reach of the one in the largest unit.
        self.tolerance, equal_units = None, self.row_units[self.inequalities :]
        if self.equalities and (rng.random() < 0.3 or equal_units.max() * self.rounding() > 1e-5):
            equal_units[:] = equal_units[0]
            self.tolerance = equal_units[0] * max(1e-8, 10 * self.rounding())

    def plain(self, x):
        return (x - x.new_tensor(self.units * self.shifts)) / x.new_tensor(self.units)

    def plain_f(self, y):
        quadratic = ((y @ y.new_tensor(self.hessian)) * y).sum(-1) / 2
        return y @ y.new_tensor(self.gradient) + quadratic + (y * y * y * y) @ y.new_tensor(self.quartics)

    def problem(self, params=None, is_opaque=False):
        def objective(x, p=None):
            y = self.plain(x.detach() if is_opaque else x)
            return self.f_unit * (self.plain_f(y) - (0 if p is None else (p * y).sum(-1)) + self.offset)

        def rows(x, chosen):
            y = self.plain(x.detach() if is_opaque else x)
            body = y @ y.new_tensor(self.rows[chosen].T) + (y * y).sum(-1, True) * y.new_tensor(self.bends[chosen] / 2)
            unit, shift, slack = (y.new_tensor(each[chosen]) for each in (self.row_units, self.row_shifts, self.slacks))
            return unit * (body + shift) - unit * (shift + slack)

        count = self.inequalities
        return Problem(
            objective,
            self.bounds,
            inequalities=(lambda x: rows(x, slice(count))) if count else None,
            equalities=(lambda x: rows(x, slice(count, None))) if self.equalities else None,
            equality_tolerance=self.tolerance,
            params=params,
        )

    def rounding(self):
        """Of the plain functions' values."""
        eps = np.finfo(np.float32 if self.is_single else np.float64).eps
        return eps * np.abs([10, self.offset, *self.shifts, *self.row_shifts]).max()

    def accuracy(self):
        """Of y. f itself cannot tell points apart that are nearer than the root of its rounding."""
        return max(1e-4, 10 * np.sqrt(self.rounding()))

    def false_claims(self, result, coarseness=1):
        best, accuracy, claims = result.best, coarseness * self.accuracy(), []
        y = self.plain(best.x.double()).numpy()
        is_there, slacks = np.abs(y).max() <= accuracy, -best.inequalities.double().numpy()
        if best.status == "converged" and not (is_there and best.feasible):
            claims.append(f"converged at y = {y}")
        if best.status == "unbounded":
            claims.append("unbounded")
        for name, found, true in (
            ("multipliers", best.multipliers.double().numpy() * self.row_units / self.f_unit, self.multipliers),
            (
                "bound multipliers",
                best.bound_multipliers.double().numpy() * self.units / self.f_unit,
                self.bound_multipliers,
            ),
        ):
            if (np.abs(found - true) > 30 * accuracy).any():
                claims.append(f"{name} {found}, not {true}")
        for each, slack, binds in zip(
            best.constraints, slacks / self.row_units[: len(slacks)], self.binds, strict=False
        ):
            if each.state == "active" and slack > 10 * accuracy:
                claims.append(f"{each.name} active with a slack of {slack}")
            if each.state == "met" and binds and each.multiplier > 0:
                claims.append(f"{each.name} has a multiplier, but is not active")
        return claims

    def slope(self, y, multipliers):
        """Of the plain Lagrangian."""
        of_f = self.gradient + self.hessian @ y + 4 * self.quartics * y**3
        return of_f + multipliers @ self.rows + (multipliers @ self.bends) * y

    def response(self):
        """dy/dp (n, n)."""
        normals = np.vstack([self.rows[self.binds], np.eye(self.size)[self.side != 0]])
        hessian = self.hessian + np.eye(self.size) * (self.multipliers @ self.bends)
        kkt = np.block([[hessian, normals.T], [normals, np.zeros((len(normals),) * 2)]])
        return np.linalg.inv(kkt)[: self.size, : self.size]


class Valley(Planted):
    """Steep walls, askew to the axes, meet at the planted point. They leave its multipliers too touchy to check."""

    def _plant(self, rng):
        super()._plant(rng)
        count = rng.integers(1, max(2, self.size))
        steepness = 10 ** rng.uniform(0, 2 if self.is_single else 6, (count, 1))
        self.walls = steepness * rng.normal(size=(count, self.size))

    def plain_f(self, y):
        return super().plain_f(y) + (y @ y.new_tensor(self.walls.T)).square().sum(-1)

    def accuracy(self):
        """Rounding x also lifts a point up the walls."""
        eps = np.finfo(np.float32 if self.is_single else np.float64).eps
        return max(10 * super().accuracy(), 1e3 * eps * np.abs(self.walls).max() * np.abs([1, *self.shifts]).max())


def _planted(seed, mode):
    planted = Planted(seed, "float32" in mode)
    return planted, MODES[mode] | {"seed": seed, "x0": planted.x0}


def try_solve(seed, mode):
    """Whether it was solved, and the false claims."""
    planted, options = _planted(seed, mode)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = solve(planted.problem(is_opaque="differences" in mode), **options)
    return result.status[0] == "converged", planted.false_claims(result, 3 if "differences" in mode else 1)


def try_valley(seed, mode):
    valley = Valley(seed, "float32" in mode)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best = solve(valley.problem(is_opaque="differences" in mode), seed=seed, x0=valley.x0, **MODES[mode]).best
    y, is_converged = valley.plain(best.x.double()).numpy(), best.status == "converged"
    is_there = np.abs(y).max() <= valley.accuracy() * (3 if "differences" in mode else 1)
    return is_converged, [f"converged at y = {y}"] if is_converged and not is_there else []


def try_trade_off(seed, mode):
    """Against the squared distance from another point, in units of its own. The planted point is one end."""
    planted, options = _planted(seed, mode)
    rng = np.random.default_rng([seed, 30])
    aim, unit, offset = rng.normal(size=planted.size), 10 ** rng.uniform(-DECADES, DECADES), rng.normal()

    def distance(x):
        return unit * ((planted.plain(x) - x.new_tensor(aim)).square().sum(-1) + offset)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        front = trade_off(planted.problem(), distance, points=4, **options)
    claims, accuracy, count = [], planted.accuracy(), planted.inequalities
    for design in (front.result[run] for run in range(len(front))):
        y, (*of_rows,) = planted.plain(design.x.double()).numpy(), design.multipliers.double().numpy() / planted.f_unit
        price = of_rows.pop(count) * unit
        slope = planted.slope(y, of_rows * planted.row_units) + 2 * price * (y - aim)
        slope -= design.bound_multipliers.double().numpy() * planted.units / planted.f_unit
        if not design.feasible or np.abs(slope).max() > 30 * accuracy * (1 + price):
            claims.append(f"multipliers that leave a slope of {slope} at y = {y}")
    first = planted.plain(front.x[:1].double()).numpy()
    return len(front) > 0 and np.abs(first).max() <= 30 * accuracy, claims


def try_argmin(seed, mode):
    planted, options = _planted(seed, mode)
    p = torch.zeros(1, planted.size, dtype=torch.float64, requires_grad=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimum = argmin(planted.problem({"p": p}), **options)
    mix = torch.linspace(1, 2, planted.size, dtype=torch.float64)
    (found,) = torch.autograd.grad(planted.plain(optimum.x)[0] @ mix, p)
    is_claimed = bool(optimum.differentiable)
    true, claims = planted.response() @ mix.numpy() * is_claimed, planted.false_claims(optimum.result)
    if not np.abs(found.numpy() - true).max() <= 30 * planted.accuracy() * is_claimed:
        claims.append(f"a gradient of {found[0].numpy()}, not {true}")
    return is_claimed, claims
