"""Section 8: capacity. Nothing else in the model knows of it."""

from subpenny.capacity import Capacity
from subpenny.golden_model.book import Live


def lacking(
    order: Live, price: int, held: bool, capacity: Capacity, orders: dict[int, Live], levels: int
) -> str | None:
    """What there is no room for, if `order` were to rest at `price` now, after its fills.

    `orders` holds the ids that have a slot, and `levels` counts the levels of all symbols. A new order has no slot
    until it rests; one that is replaced or enters again keeps its own, but gave up its level or place as it left.
    """
    if len(orders) >= capacity.orders and order.terms.id not in orders:
        return "orders"
    if order.apart:
        return "pegged" if len(order.half.apart) >= capacity.pegged else None
    if levels >= capacity.levels:
        level = order.half.ladder_of(order).levels.get(price)
        return "levels" if level is None or level.lacks(held) else None
    return None
