"""The matching core, in Amaranth."""
