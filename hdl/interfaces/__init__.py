"""The records and ports that pass between the stages and the markets. A field that a rulebook does not use stays 0."""
