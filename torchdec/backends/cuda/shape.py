"""What shapes the kernel's work on a run, and how a block's memory is laid out for it."""

from typing import NamedTuple

from ...kernels.evolution.de import MUTATIONS, REPAIRS
from ...methods.de import DEC, Evolution
from ..base import Workload
from ..state import SolveState
from .gpu import MOST_THREADS

LISTS = 2  # of challengers, and of the filter's candidates
_WARP = 32
_ALIGNMENT = 8  # bytes


class Shape(NamedTuple):
    """Its fields are arguments of the general kernel, and constants in one that is compiled for a problem."""

    size: int
    members: int
    outputs: int
    inequalities: int
    is_recorded: bool
    has_integers: bool
    mutation: int
    repair: int
    is_binomial: bool
    is_sfp: bool = False
    has_filter: bool = False
    filter_capacity: int = 0
    has_poll: bool = False
    poll_sample: int = 0

    @classmethod
    def of(cls, work: Workload, state: SolveState, asks_caller: bool) -> "Shape":
        method, rules = work.method, work.rules(asks_caller)
        assert isinstance(method, Evolution)
        shape = cls(
            work.size,
            state.method_state.points.shape[-1],
            rules.output_count,
            rules.inequalities,
            rules.is_recorded,
            has_integers=state.instances.box.integer is not None,
            mutation=MUTATIONS.index(method.mutation),
            repair=REPAIRS.index(method.repair),
            is_binomial=method.crossover == "binomial",
        )
        if not isinstance(method, DEC):
            return shape
        return shape._replace(
            is_sfp=method.penalty == "sfp",
            has_filter=method.filter,
            filter_capacity=method.filter_capacity * method.filter,
            has_poll=method.poll,
            poll_sample=method.poll_sample * method.poll,
        )

    @property
    def most_points(self) -> int:
        """In a batch, which is a generation's trials or its poll."""
        return max(self.members, 2 * self.size * self.has_poll)

    @property
    def threads(self) -> int:
        return min(-(-self.most_points // _WARP) * _WARP, MOST_THREADS)


ROOM_PARTS = {
    "counters": "u32",
    "words": "u32",
    **dict.fromkeys(("lower", "upper", "middle", "stretch", "cost", "penalised", "violation"), "real"),
    **dict.fromkeys(("batch_fun", "batch_violation", "fitness", "distances"), "real"),
    **dict.fromkeys(("challengers", "candidates", "drawn_ranks", "chosen"), "int"),
    "survives": "bool",
    "tape_registers": "double",
    **dict.fromkeys(("points", "batch", "entries"), "real"),
}
"""The arrays of a block's *room*, with their types in C++. Those that are used most for their size come first."""
LAYOUT_FIELDS = ("threads", "most_points", "shared_bytes", "overflow_bytes", *(f"{part}_at" for part in ROOM_PARTS))


def room_bytes(shape: Shape, real_bytes: int, tape_registers: int, point_in_registers: bool) -> dict[str, int]:
    """Of each part."""
    size, members, sample = shape.size, shape.members, shape.poll_sample
    lengths = {
        "counters": LISTS,
        "words": 2 * size + 6,
        **dict.fromkeys(("lower", "upper", "middle", "stretch"), size),
        **dict.fromkeys(("cost", "penalised"), members),
        "violation": members * shape.has_filter,
        **dict.fromkeys(("batch_fun", "batch_violation", "challengers"), shape.most_points),
        "fitness": members * shape.has_poll,
        "distances": sample * (sample - 1) // 2,
        **dict.fromkeys(("drawn_ranks", "chosen"), sample),
        **dict.fromkeys(("candidates", "survives"), (shape.filter_capacity + members) * shape.has_filter),
        "tape_registers": tape_registers * shape.threads,
        "points": size * members,
        "batch": (size + shape.outputs) * shape.most_points * (shape.is_recorded and not point_in_registers),
        "entries": 2 * (size + 2) * shape.filter_capacity,
    }
    item_bytes = {"u32": 4, "int": 4, "bool": 1, "double": 8, "real": real_bytes}
    return {part: lengths[part] * item_bytes[kind] for part, kind in ROOM_PARTS.items()}


def lay_out(shape: Shape, part_bytes: dict[str, int], most_shared_bytes: int) -> dict[str, int]:
    """The `LAYOUT_FIELDS`. Each part goes into shared memory if it still fits, and else into the device's own.

    An offset at or past `shared_bytes` goes on in the block's share of that *overflow*.
    """
    shared: dict[str, int] = {}
    overflow: dict[str, int] = {}
    for part, length in part_bytes.items():
        padded = -(-length // _ALIGNMENT) * _ALIGNMENT
        (shared if sum(shared.values()) + padded <= most_shared_bytes else overflow)[part] = padded
    offsets, offset = {}, 0
    for part, length in (shared | overflow).items():
        offsets[f"{part}_at"], offset = offset, offset + length
    sizes = {"shared_bytes": sum(shared.values()), "overflow_bytes": sum(overflow.values())}
    return {"threads": shape.threads, "most_points": shape.most_points} | sizes | offsets
