"""Where the searches of `sqp` start: at the user's points or a random one, then at good points that lie far apart."""

import torch
from torch import Tensor

from ..search.search import Search, Steps
from ..search.values import Values
from ..support.tensors import INF, fold, take

# Random points that are screened for each further start: as many as so many iterations cost, and no more than that.
_SCREENED_ITERATIONS, _MOST_SCREENED = 2, 50
_SCREENED_BUDGET = 0.1  # the most that screening gets of it
_SHORTLISTED = 2  # of the best points, for each further start
_MOST_SPREAD = 256  # starts that are kept apart, which takes a pass over the shortlist for each. The rest go by rank


def given_count(search: Search) -> int:
    """The user's starts, or else the one random point that a single search would have."""
    return 1 if search.starts is None else search.starts.shape[-1]


def choose_starts(search: Search, count: int) -> Steps[tuple[Tensor, Values]]:
    """That many points (n, runs, count) with their values, or fewer if the budget is smaller.

    The first is the one that a single search would start from.
    """
    first = given_count(search)
    if (further := count - first) <= 0:
        return (yield from search.populate(count, widening=1))
    screened = further * min(_SCREENED_ITERATIONS * (search.box.size + 2), _MOST_SCREENED)
    if budget := search.rules.budget:
        screened = max(further, min(screened, int(_SCREENED_BUDGET * budget)))
    points, values = yield from search.populate(first + screened, widening=1)
    if points.shape[-1] <= count:
        return points, values
    leading = torch.arange(first, device=points.device).expand(points.shape[1], -1)
    shortlist = first + _scores(values)[:, first:].argsort(stable=True)[:, : _SHORTLISTED * further]
    listed = torch.cat([leading, shortlist], 1)
    places = take(_in_even_units(points, search), listed)
    chosen = listed.gather(1, _far_apart(places, values.violation.gather(1, listed) == INF, first, count))
    return take(points, chosen), Values(take(values.outputs, chosen), take(values.keys, chosen))


def _scores(values: Values) -> Tensor:
    """(runs, P), lower for a better point. They add its ranks by f and by violation, so f's units do not matter."""
    has_failed = values.violation == INF
    columns = values.outputs[0].masked_fill(has_failed, INF), values.violation.contiguous()
    by_fun, by_violation = (torch.searchsorted(column.sort().values, column.contiguous()) for column in columns)
    return by_fun + by_violation


def _in_even_units(points: Tensor, search: Search) -> Tensor:
    """Each coordinate as a share of the range that the points (n, runs, P) cover, and a wide one by its magnitude."""
    bent = search.box.asinh_scale.bend(points) if search.box.asinh_scale else points
    return (bent / (bent.amax(-1, keepdim=True) - bent.amin(-1, keepdim=True))).nan_to_num(0, 0, 0)


def _far_apart(places: Tensor, has_failed: Tensor, first: int, count: int) -> Tensor:
    """Indices (runs, count) into `places` (n, runs, P): the `first` ones and the next, then each time the farthest."""
    gaps = torch.full_like(places[0], INF).masked_fill(has_failed, -1)  # to the nearest that has been chosen
    gaps[:, :first] = -INF
    chosen = torch.arange(count, device=gaps.device).repeat(len(gaps), 1)
    spread = min(count, first + _MOST_SPREAD)
    for turn in range(max(0, first - _MOST_SPREAD), spread):
        if turn > first:
            chosen[:, turn] = gaps.argmax(-1)
        index = chosen[:, turn : turn + 1]
        gaps = gaps.minimum(fold((places - take(places, index)).square())).scatter(1, index, -INF)
    chosen[:, spread:] = (gaps == -INF).long().argsort(stable=True)[:, : count - spread]
    return chosen
