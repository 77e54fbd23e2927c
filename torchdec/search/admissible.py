"""Finding designs that meet the cheap inequalities, without calling the simulator."""

import math

import numpy as np
import torch

from ..errors import ProblemError
from ..problem.cheap import are_admissible
from ..support.tensors import map_tensors
from ..support.text import number, vector
from .box import Box
from .evaluator import Array, Evaluator

_LEAST_MEMBERS = 40  # of the population that looks for admissible designs
_REDRAWS = 30  # of each member. They keep a sample uniform, but find only a region that is not tiny
_GENERATIONS, _ATTEMPTS = 300, 3  # of the DE that follows the inequalities' values instead
_CROSSOVER_RATE, _WEIGHTS = 0.9, (0.3, 0.9)
_RADII = np.geomspace(1e-9, 1, 19)  # as shares of the range, at which a start's surroundings are sampled
_BISECTIONS = 40


class AdmissibleRegion:
    """In the box of the live run at `row`. Points are float64 (k, n) in searched coordinates, with integers whole.

    Inside, a wide variable is bent as in `AsinhScale`, so that the search covers all its magnitudes.
    """

    def __init__(self, evaluator: Evaluator, box: Box, row: int, rng: np.random.Generator) -> None:
        own = min(row, box.lower.shape[1] - 1)
        self._box = box = map_tensors(lambda each: torch.as_tensor(each)[:, own : own + 1].cpu(), box)
        self._evaluator, self._rng = evaluator, rng
        self._limits = tuple(self._bent(side[:, 0].T.double().numpy()) for side in (box.lower, box.upper))
        self._low, self._high = (side[:, 0].T.double().numpy() for side in box.sampled_range(widening=1))

    def redrawn(self, points: Array, fallback: Array | None = None) -> Array:
        """With each that breaks a cheap inequality replaced by a random one that does not.

        A `fallback` (n,) is known to be admissible. Without one, a `ProblemError` says if none can be found.
        """
        is_broken = ~are_admissible(self._evaluator.cheap_values(points))
        if not (count := int(is_broken.sum())):
            return points
        found, points = self._sample(count, points[~is_broken], fallback), points.copy()
        points[is_broken] = found[np.arange(count) % len(found)]
        return points

    def moved(self, points: Array) -> Array:
        """With each that breaks a cheap inequality moved to one nearby that does not; or else a `ProblemError`."""
        is_broken, points = ~are_admissible(self._evaluator.cheap_values(points)), points.copy()
        for place in is_broken.nonzero()[0]:
            points[place] = self._nearest(self._bent(points[place, None]), points[~is_broken])[0]
        return points

    def _nearest(self, start: Array, admissible: Array) -> Array:
        """(1, n), at the edge of the region that lies towards a bent `start` (1, n)."""
        widths = self._high - self._low
        for radius in _RADII:
            around = self._points(start + radius * widths * self._rng.uniform(-1, 1, (_LEAST_MEMBERS, start.size)))
            if len(found := around[are_admissible(self._evaluator.cheap_values(around))]):
                break
        else:
            found = self._sample(_LEAST_MEMBERS, admissible, None)
        distances = np.linalg.norm((self._bent(found) - start) / np.where(widths > 0, widths, 1), axis=1)
        best: Array = found[None, distances.argmin()]
        inside, outside = self._bent(best), start
        for _ in range(_BISECTIONS):
            point = self._points(middle := (inside + outside) / 2)
            if are_admissible(self._evaluator.cheap_values(point))[0]:
                inside, best = middle, point
            else:
                outside = middle
        return best

    def _sample(self, count: int, admissible: Array, fallback: Array | None) -> Array:
        """From one to `count` admissible points. Those that are known already lead the way to a tiny region."""
        guides = admissible if fallback is None else np.vstack([admissible, fallback])
        for _ in range(_ATTEMPTS):
            members, values = self._drawn(max(count, _LEAST_MEMBERS))
            if are_admissible(values).sum() < count:
                members, values = self._evolved(members, values, guides, count)
            found: Array = members[are_admissible(values)]
            if len(found):
                return found[:count]
        if len(guides):
            return guides[:count]
        raise self._none_found(members, values)

    def _drawn(self, count: int) -> tuple[Array, Array]:
        """Random points with their cheap inequalities. Each that breaks one has been drawn again and again."""
        members = self._random(count)
        values = self._evaluator.cheap_values(members)
        for _ in range(_REDRAWS):
            if (is_broken := ~are_admissible(values)).any():
                members[is_broken] = self._random(int(is_broken.sum()))
                values[is_broken] = self._evaluator.cheap_values(members[is_broken])
        return members, values

    def _random(self, count: int) -> Array:
        return self._points(self._rng.uniform(self._low, self._high, (count, self._box.size)))

    def _evolved(self, members: Array, values: Array, guides: Array, wanted: int) -> tuple[Array, Array]:
        """By DE on the summed excess, until so many are `wanted`. A member stays once it is admissible."""
        units = np.median(np.abs(np.nan_to_num(values, posinf=0, neginf=0)), 0)
        units, rng = np.where(units > 0, units, 1), self._rng

        def excess(rows: Array) -> Array:
            return np.where(are_admissible(rows), -1, np.nan_to_num((rows.clip(0) / units).sum(1), nan=math.inf))

        for _ in range(_GENERATIONS):
            scores = np.append(excess(values), np.full(len(guides), -1))
            places = (scores >= 0).nonzero()[0]
            if len(members) - len(places) >= wanted:
                break
            parents = self._bent(np.vstack([members, guides]))
            one, other, ahead = rng.integers(len(parents), size=(3, len(places)))
            behind = (ahead + rng.integers(1, len(parents), len(places))) % len(parents)
            steps = rng.uniform(*_WEIGHTS, (len(places), 1)) * (parents[ahead] - parents[behind])
            mutants = parents[np.where(scores[one] <= scores[other], one, other)] + steps
            # Clipping would gather the members on the faces of the box.
            mutants = np.where(mutants == (held := mutants.clip(*self._limits)), mutants, (held + parents[places]) / 2)
            trials = self._points(np.where(rng.random(mutants.shape) < _CROSSOVER_RATE, mutants, parents[places]))
            trial_values = self._evaluator.cheap_values(trials)
            wins = excess(trial_values) <= scores[places]
            members[places[wins]], values[places[wins]] = trials[wins], trial_values[wins]
        return members, values

    def _bent(self, points: Array) -> Array:
        if (scale := self._box.asinh_scale) is None:
            return points
        return scale.bend(torch.from_numpy(points.T[:, None]))[:, 0].T.numpy()

    def _points(self, bent: Array) -> Array:
        """As they would be evaluated."""
        box, points = self._box, torch.from_numpy(bent.T[:, None])
        points = box.asinh_scale.unbend(points) if box.asinh_scale else points
        return box.snap(box.clip(points.to(box.lower.dtype)))[:, 0].T.double().numpy()

    def _none_found(self, members: Array, values: Array) -> ProblemError:
        nearest = int(np.nan_to_num(values.clip(0).sum(1), nan=math.inf).argmin())
        rows = zip(self._evaluator.cheap_names, values[nearest].tolist(), strict=True)
        broken = ", ".join(f"{name!r} is {number(value)}" for name, value in rows if not value <= 0)
        x = vector(self._evaluator.designs(members[nearest, None])[0].tolist())
        return ProblemError(
            f"found no design within the bounds that meets the cheap inequalities: at the nearest, x = {x}, {broken}. "
            "Each must be <= 0; check their signs and the bounds, or give an x0 that meets them"
        )
