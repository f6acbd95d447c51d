"""Measures a core's latency and rate in simulation, and sets the results side by side."""
