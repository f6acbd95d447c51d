"""General building blocks, which know nothing of orders or prices."""
