"""The contests of DE's trials with their parents, decided by as many repeats as each needs."""

import math

import numpy as np
import torch
from torch import Tensor

from ...problem.cheap import are_admissible
from ...search.search import Search, Steps
from ...search.values import Values, order_keys
from ...support.tensors import places_in_groups
from .tallies import Array, Tallies

_CLOSE = 1.0  # standard errors, by which each of two rivals is given the benefit of the doubt
_ALIKE = 0.05  # a difference in f, as a share of its scale
_POOLED_FREEDOMS = 4.0  # the weight of a run's variance beside a contest's own


class Referee:
    """Compares designs by their tallies, which have a row for each member of each run.

    `variances` (runs, m) are those of recent repeats. A violation is measured in the outputs' `scales` (runs, m), and
    counts as none up to a run's level (runs, 1).
    """

    def __init__(self, search: Search, variances: Array, scales: Array, levels: Array) -> None:
        self._search, self._variances, self.scales, self._levels = search, variances, scales, levels

    def _by_run(self, rows: Array) -> Array:
        return rows.reshape(len(self.scales), -1, *rows.shape[1:])

    def pooled(self, tallies: Tallies, weight: float = _POOLED_FREEDOMS) -> Array:
        """(runs, m), the runs' variances with these repeats."""
        squares, freedoms = self._by_run(tallies.squares).sum(1), self._by_run(tallies.freedoms).sum(1, keepdims=True)
        variances: Array = (squares + weight * self._variances) / np.maximum(freedoms + weight, 1)
        return variances

    def _scores(self, tallies: Tallies, doubts: Array | float = 0.0) -> tuple[Array, Array]:
        """f and the violation, each (runs, N), with every output worse by its doubt (runs, N, m)."""
        rules, means = self._search.rules, self._by_run(tallies.means).copy()
        split = 1 + rules.inequalities
        means[..., split:] = np.abs(means[..., split:]) - rules.equality_tolerance
        means += doubts
        violations = (means / self.scales[:, None])[..., 1:].clip(0).sum(-1)
        has_values = self._by_run(tallies.have_values)
        return np.where(has_values, means[..., 0], math.nan), np.where(has_values, violations, math.inf)

    def values(self, tallies: Tallies) -> Values:
        means = np.where(tallies.have_values[:, None], tallies.means, math.nan)
        arrays = *self._scores(tallies), self._by_run(means).transpose(2, 0, 1)
        fun, violation, outputs = (torch.from_numpy(each).to(self._search.box.lower) for each in arrays)
        return Values(outputs, order_keys(fun, violation))

    def _beats(self, one: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
        ours, theirs = (np.where(each[1] > self._levels, each[1], 0) for each in (one, other))
        beats: Array = (ours < theirs) | ((ours == 0) & (theirs == 0) & (one[0] < other[0]))
        return beats

    def _errors(self, ours: Tallies, theirs: Tallies) -> list[Array]:
        """The standard errors (runs, N, m) of each of the two."""
        squares = self._by_run(ours.squares + theirs.squares) + _POOLED_FREEDOMS * self._variances[:, None]
        variances = squares / self._by_run(ours.freedoms + theirs.freedoms + _POOLED_FREEDOMS)[..., None]
        return [np.sqrt(variances / self._by_run(each.counts.clip(1))[..., None]) for each in (ours, theirs)]

    def _are_close(self, ours: Tallies, theirs: Tallies) -> Array:
        """bool (runs, N): whether either of the two might be the better."""
        rivals = list(zip((ours, theirs), self._errors(ours, theirs), strict=True))
        best, worst = ([self._scores(each, sign * _CLOSE * errors) for each, errors in rivals] for sign in (-1, 1))
        are_close: Array = self._beats(best[0], worst[1]) & self._beats(best[1], worst[0])
        return are_close

    def undecided_share(self, ours: Tallies, theirs: Tallies) -> Array:
        """(runs, 1), of the contests that are still close. A doubt about a constraint counts only if f is alike too."""
        gaps = np.abs(self._by_run(ours.means - theirs.means)[..., 0])
        doubts = _CLOSE * np.add(*self._errors(ours, theirs))[..., 0]
        are_alike = gaps <= np.maximum(doubts, _ALIKE * self.scales[:, :1])
        share: Array = (self._are_close(ours, theirs) & are_alike).mean(1, keepdims=True)
        return share

    def race(
        self, trials: Tensor, parents: Tensor, theirs: Tallies, rounds: list[int]
    ) -> Steps[tuple[Tallies, Tallies]]:
        """The tallies of the trials (n, runs, N) and of their parents. The repeats of two rivals share their seeds."""
        from ...search.host import HostSearch  # it loads Numba

        search, count, seeds = self._search, len(theirs.counts), self._search.rules.evaluator.seeds
        assert seeds
        points = torch.cat([search.box.snap(each).flatten(1) for each in (trials, parents)], 1).cpu().numpy()
        ours = Tallies.of_table(np.zeros_like(theirs.table))
        is_open = are_admissible(search.rules.evaluator.cheap_values(points[:, :count].T))
        are_rivals = (points[:, :count] != points[:, count:]).any(0)
        for number, repeats in enumerate(rounds):
            if not is_open.any():
                break
            pairs = np.column_stack([is_open, is_open & (number > 0)])[:, None].repeat(repeats, 1)
            members, _, sides = pairs.nonzero()
            owners = members // trials.shape[-1]
            numbers = places_in_groups(owners) - sides
            numbers += search.record.evaluations.cpu().numpy()[owners, 0]
            with HostSearch.beside(search) as host, seeds.numbered(numbers):
                outputs, _ = yield from host.evaluate_each(points[:, members + count * sides], owners)
            groups = np.concatenate([np.arange(2 * count), members + count * sides])
            both = (
                ours.joined(theirs)
                .joined(Tallies.of_calls(outputs.T.astype(float), search.rules.inequalities))
                .merged(groups, 2 * count)
            )
            ours, theirs = both.at(np.s_[:count]), both.at(np.s_[count:])
            # No trial wins by one call, since the noise may be of a kind that has not been seen yet.
            wins_at_once = self._beats(self._scores(ours), self._scores(theirs)) & (number == 0)
            is_open &= are_rivals & (self._are_close(ours, theirs) | wins_at_once).ravel()
        return ours, theirs
