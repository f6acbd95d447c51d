"""Ids that a hash table is likely to put together."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from subpenny.capacity import Capacity
from subpenny.flow.dice import Dice
from subpenny.hashing import ID_BITS, TabulationHash, hashes_of, id_table_size

LOW_BITS = 16
_CROWD, _MOST_TRIED = 32, 1 << 16


def id_hashes(capacity: Capacity) -> list[TabulationHash]:
    """Those of the two banks of the core's table of ids."""
    return hashes_of(id_table_size(capacity), ID_BITS)


def sharing_a_bucket(dice: Dice, id: int, capacity: Capacity) -> int:
    """An id that has the same home in one of the banks. Often its tag differs in just one bit."""
    hash = dice.one_of(*id_hashes(capacity))
    other = dice.one_of(id ^ 1 << dice.one_of(*hash.tag_bits), dice.getrandbits(ID_BITS))
    return hash.moved(other, hash.bucket(id))


def most_crowded(keys: Iterable[int], hash: TabulationHash) -> list[int]:
    """The keys, bucket by bucket, from the bucket that has most of them."""
    buckets = defaultdict(list)
    for key in keys:
        buckets[hash.bucket(key)].append(key)
    return [key for bucket in sorted(buckets.values(), key=len, reverse=True) for key in bucket]


@cache
def colliding_ids(capacity: Capacity, count: int = _CROWD, tried: int = _MOST_TRIED) -> list[int]:
    """Ids with one home in bank 0, and with as few homes in bank 1 as can be found among `tried` such ids.

    They all have the same two homes if `tried` is well over `count` times the buckets of a bank.
    """
    (first, second), dice = id_hashes(capacity), Dice(0)
    tried = min(tried, 2 * count * id_table_size(capacity).buckets)
    at_one_home = dict.fromkeys(first.moved(dice.getrandbits(ID_BITS), 0) for _ in range(tried))
    return most_crowded(at_one_home, second)[:count]


def with_other_high_bits(dice: Dice, id: int) -> int:
    return id ^ dice.one_of(1 << dice.below(32 - LOW_BITS), dice.between(1, (1 << 32 - LOW_BITS) - 1)) << LOW_BITS
