"""The market of `plain`."""
