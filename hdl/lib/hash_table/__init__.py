"""A hash table with two choices of bucket: `table.py` is the unit, and the other files are its parts."""
