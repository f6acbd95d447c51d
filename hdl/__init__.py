"""The matching core, in Amaranth. `docs/architecture.md` is the guide to it, and `core.py` the place to start.

Every unit's docstring gives its ports and its timing, with these conventions.

- "Rule 3.2" and the like are sections of `docs/rules.md`.
- A *stream* has `valid`, `ready` and a payload. A *flow* is a stream that is always ready. A *shared* port has
  `request` and a payload, and goes to an arbiter. The fields of a record are described where that is declared.
- A timing table has a column for each clock cycle. A dot means that the value does not matter there.
- `init` counts through all addresses after a reset, one a cycle, and no command comes until it has finished.
"""
