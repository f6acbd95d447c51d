"""The core on a board. `design` says what is to be built, from the `defaults`, and `engine` runs commands on it."""
