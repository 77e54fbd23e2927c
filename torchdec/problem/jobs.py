"""Making the jobs of a black box: what it gets in each call."""

from collections.abc import Mapping

import numpy as np
from torch import Tensor

from .one_point import SEED_BITS, Job


def jobs_of(
    points: np.ndarray, rows: np.ndarray, params: Mapping[str, Tensor], seeds: np.ndarray | None = None
) -> list[Job]:
    """For points (k, n), with the params at `rows` (k,) and any `seeds` (k,)."""
    arrays = {name: value[:, 0].cpu().numpy() for name, value in params.items()}
    by_row = {row: {name: value[row] for name, value in arrays.items()} for row in set(rows.tolist())}
    own_params = map(by_row.__getitem__, rows.tolist())
    return list(zip(points, own_params, [None] * len(rows) if seeds is None else seeds.tolist(), strict=True))


def with_seeds_for(takes_seed: bool, jobs: list[Job]) -> list[Job]:
    """Without seeds for a function that takes none. For one that does, a job that lacks its seed gets a new one."""
    if not takes_seed:
        return [(point, params, None) for point, params, _ in jobs]
    new = np.random.default_rng().choice(2**SEED_BITS, len(jobs), replace=False).tolist()
    return [(x, params, other if seed is None else seed) for (x, params, seed), other in zip(jobs, new, strict=True)]
