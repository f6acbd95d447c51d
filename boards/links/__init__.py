"""The gateware between a host and the core, for a serial line and for Ethernet, and the protocols that it speaks."""
