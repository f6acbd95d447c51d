"""The third stage: the price levels follow what has happened to their orders."""
