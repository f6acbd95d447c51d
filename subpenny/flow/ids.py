"""Ids that a hash table is likely to put together."""

from subpenny.capacity import Capacity
from subpenny.flow.dice import Dice

LOW_BITS = 16


def index_bits(capacity: Capacity) -> int:
    """Those of a bucket in the core's directory of ids: two places for each order, up to eight of them a bucket."""
    places = max(1, (capacity.orders - 1).bit_length()) + 1
    return max(min(places, 11), places - 3)


def folded(id: int, bits: int) -> int:
    """The XOR of its pieces of this width."""
    fold = 0
    while id:
        fold, id = fold ^ id, id >> bits
    return fold & (1 << bits) - 1


def folding_alike(dice: Dice, id: int, bits: int) -> int:
    pattern = dice.one_of(1 << dice.below(32 - bits), dice.between(1, (1 << 32 - bits) - 1))
    return id ^ pattern ^ pattern << bits


def with_other_high_bits(dice: Dice, id: int) -> int:
    return id ^ dice.one_of(1 << dice.below(32 - LOW_BITS), dice.between(1, (1 << 32 - LOW_BITS) - 1)) << LOW_BITS
