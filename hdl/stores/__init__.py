"""What the core remembers. Each store is written by one stage."""
