"""The twin of `search.rng`: the same table of random numbers, one run at a time.

`words` holds a word for each row of the table and then one for each member. An entry is the product of the two.
"""

from numpy import int32, int64, uint32, uint64

from ..compiler.branchless import greater, lesser
from ..compiler.jit import Array, helper, inlined

WORD = 2.0**32
_NARROW_RANGE = 2047


@helper
def fill_words(words: Array, keys: Array, run: int, generation: int, purpose: int) -> None:
    """From the keys (2, runs, 1)."""
    counter = (generation * 8 + purpose + 1) * 0x9E3779B1 & 0x7FFFFFFF
    counter = (counter ^ counter >> 15) * 0x2C1B3C6D & 0x7FFFFFFF
    stride, mask = uint32(keys[0, run, 0] ^ (2 * (counter ^ counter >> 13) - 2**31)), uint32(keys[1, run, 0])
    for slot in range(len(words)):
        word = uint32(uint32(stride * uint32(2 * slot + 1)) ^ mask)
        word = uint32(word * uint32(0x7FEB352D))
        word = uint32(uint32(word ^ (word >> uint32(15))) * uint32(0x21F0AAAD))
        words[slot] = uint32(word ^ (word >> uint32(16))) | uint32(1)


@inlined
def signed(row: uint32, member: uint32) -> int32:
    """Uniform on (-WORD / 2, WORD / 2)."""
    return int32(row * member)


@inlined
def uniform(row: uint32, member: uint32) -> float:
    return signed(row, member) * (1 / WORD) + 0.5


@inlined
def index(row: uint32, member: uint32, limit: int) -> uint32:
    """Uniform on 0 .. limit - 1."""
    if limit <= _NARROW_RANGE:
        return uint32(uint32(uint32(row * member) >> uint32(12)) * uint32(limit)) >> uint32(20)
    return uint32(uint64(int64(signed(row, member)) + 2**31) * uint64(limit) >> uint64(32))


@helper
def draw_partners(partners: Array, rows: Array, members: Array) -> None:
    """Fill `partners` (2 or 3, N) with indices that differ from each other and from their own column."""
    population, first, second = len(members), partners[0], partners[1]
    first_row, second_row = rows[0], rows[1]
    for member in range(population):
        target = uint32(member)
        one = index(first_row, members[member], population - 1)
        one = uint32(one + uint32(one >= target))
        other = index(second_row, members[member], population - 2)
        other = uint32(other + uint32(other >= lesser(one, target)))
        first[member], second[member] = one, other + uint32(other >= greater(one, target))
    if len(partners) > 2:
        for member in range(population):
            low, high = lesser(first[member], second[member]), greater(first[member], second[member])
            target = uint32(member)
            third = index(rows[2], members[member], population - 3)
            third = uint32(third + uint32(third >= lesser(low, target)))
            third = uint32(third + uint32(third >= greater(low, lesser(high, target))))
            partners[2, member] = third + uint32(third >= greater(high, target))
