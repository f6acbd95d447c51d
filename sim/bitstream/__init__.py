"""Simulates a bitstream itself, with our host on the pins of its UART."""
