"""The boards' top levels: pins, PLLs and resets, around the core and a link."""
