"""Prices, which are whole numbers of $0.0001, and the other units and limits of the rules."""

MILL = 10
CENT = 100
DOLLAR = 10_000

MAX_PRICE = 199_999 * DOLLAR + 99 * CENT
MAX_QUANTITY = 999_999
MEMBERS = 64
MPVS = (CENT, 5 * CENT, 10 * CENT)

# Durations are whole nanoseconds.
MIN_TIMER = 1_000
MAX_TIMER = 1_000_000_000
DAY = 24 * 3600 * 1_000_000_000


def format_price(price: int) -> str:
    """Two decimals, or as many more as the price needs."""
    text = f"{price // DOLLAR}.{price % DOLLAR:04d}"
    return text[:-2] + text[-2:].rstrip("0")
