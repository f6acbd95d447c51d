"""Simulators of the core."""
