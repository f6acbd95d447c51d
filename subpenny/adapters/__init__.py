"""What stands between commands and an engine: the core's words, the check against the model, the mirror image."""
