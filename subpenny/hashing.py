"""The sizes and hash functions of the core's tables. The gateware is built from them, and test flow aims at them."""

from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256

from subpenny.capacity import Capacity

ID_BITS = 32
_CHARACTER_BITS = 4  # the inputs of one LUT
_MOST_WAYS = 4
_ICE40_RAM_DEPTH = 256


@dataclass(frozen=True)
class TableSize:
    """A hash table has one or two *banks*, each with a hash of its own. A bank is `buckets` deep and `ways` wide."""

    keys: int
    """The most that it has to hold."""
    banks: int
    ways: int
    buckets: int

    @property
    def bucket_bits(self) -> int:
        return (self.buckets - 1).bit_length()

    @property
    def entry_bits(self) -> int:
        """Those of an entry's number, which is its bucket, its way and its bank, lowest bits first."""
        return (self.banks * self.ways * self.buckets - 1).bit_length()

    @property
    def longest_probe(self) -> int:
        """So many buckets of bank 0 in a row, with one bucket of bank 1, always have room for one more key."""
        return max(2, -(-self.keys // self.ways) - (self.banks - 1))


def id_table_size(capacity: Capacity) -> TableSize:
    if _for_a_small_chip(capacity) and 4 < capacity.orders <= _ICE40_RAM_DEPTH // 2:
        return TableSize(capacity.orders, banks=2, ways=1, buckets=_ICE40_RAM_DEPTH)
    return _half_full(capacity.orders)


def level_table_size(capacity: Capacity) -> TableSize:
    if _for_a_small_chip(capacity) and capacity.levels > 4:
        return TableSize(capacity.levels, banks=1, ways=1, buckets=_ICE40_RAM_DEPTH)
    return _half_full(capacity.levels)


def _for_a_small_chip(capacity: Capacity) -> bool:
    """Each way takes block RAMs of its own, however few its buckets. So a small chip gets few ways, and deep ones."""
    return capacity.symbols == 1 and capacity.levels <= 32


def _half_full(keys: int) -> TableSize:
    entries_in_a_bank = 1 << max(1, (keys - 1).bit_length())
    ways = min(_MOST_WAYS, entries_in_a_bank // 2)
    return TableSize(keys, banks=2, ways=ways, buckets=entries_in_a_bank // ways)


@dataclass(frozen=True)
class TabulationHash:
    """Simple tabulation hashing: each character of four bits picks a random word from a table, and the words are XORed.

    Unlike a CRC it is not linear, so no layout of counters and session numbers can confine keys to some of the buckets.
    As many of the key's bits as a bucket has are XORed in directly. The bucket and the other bits, which are the key's
    *tag*, therefore determine the key, and a table need store only the tag.
    """

    direct_bits: tuple[int, ...]
    """For each bit of the bucket, the position of the key's bit that is XORed into it."""
    tag_bits: tuple[int, ...]
    """The positions of the others."""
    tables: tuple[tuple[int, ...], ...]
    """For each character of the tag, lowest first, the word that each of its values picks."""

    def bucket(self, key: int) -> int:
        bucket = 0
        for mask, words in self._by_masked_key:
            bucket ^= words[key & mask]
        return bucket

    def moved(self, key: int, bucket: int) -> int:
        """The one key that has this key's tag, and that bucket."""
        return key ^ _scatter(self.bucket(key) ^ bucket, self.direct_bits)

    @cached_property
    def _by_masked_key(self) -> list[tuple[int, dict[int, int]]]:
        """Each character's mask and table, so that its bits need not be gathered. Direct bits have tables here too."""
        characters = list(zip(characters_of(self.tag_bits), self.tables, strict=True))
        for number, positions in enumerate(characters_of(self.direct_bits)):
            characters.append((positions, tuple(n << number * _CHARACTER_BITS for n in range(1 << len(positions)))))
        return [
            (_scatter(-1, positions), {_scatter(character, positions): word for character, word in enumerate(table)})
            for positions, table in characters
        ]


@cache
def hash_of_bank(bank: int, key_bits: int, bucket_bits: int) -> TabulationHash:
    """The hash of bank 0 or 1 of a table. It is the same in every build of that size."""
    # The direct bits are spread over the key, and differ between the banks, so that any counter is mostly in the tag.
    direct = tuple((bit * key_bits // bucket_bits + bank) % key_bits for bit in range(bucket_bits))
    tag = tuple(position for position in range(key_bits) if position not in direct)

    def word(number: int, character: int) -> int:
        text = f"{bank} {number * _CHARACTER_BITS} {character}"
        return int.from_bytes(sha256(text.encode()).digest()) % (1 << bucket_bits)

    tables = tuple(
        tuple(word(number, character) for character in range(1 << len(positions)))
        for number, positions in enumerate(characters_of(tag))
    )
    return TabulationHash(direct, tag, tables)


def hashes_of(size: TableSize, key_bits: int) -> list[TabulationHash]:
    return [hash_of_bank(bank, key_bits, size.bucket_bits) for bank in range(size.banks)]


def characters_of(positions: tuple[int, ...]) -> list[tuple[int, ...]]:
    return [positions[start : start + _CHARACTER_BITS] for start in range(0, len(positions), _CHARACTER_BITS)]


def _scatter(value: int, positions: tuple[int, ...]) -> int:
    return sum((value >> bit & 1) << position for bit, position in enumerate(positions))
