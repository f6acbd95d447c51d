"""The outside tools: where they are, the Verilog that they are given, and the cache of what they make."""
