"""The order book: the records of the orders, and the hash tables that find an order or a price level."""
