"""The second stage: a command is decided, and its orders trade, rest or leave."""
