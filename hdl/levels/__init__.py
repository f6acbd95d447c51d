"""The third stage: the size of each price level, and the levels in price order."""
