"""The host link in gateware. docs/link.md gives its protocol, and `subpenny.boards.protocol` the constants."""
