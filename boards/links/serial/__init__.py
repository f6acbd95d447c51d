"""The host link in gateware. docs/link.md gives its protocol, and `subpenny.boards.links.protocol` the constants."""
