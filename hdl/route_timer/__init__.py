"""The route timer."""
