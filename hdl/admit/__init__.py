"""The first stage: a command is taken, checked and looked up."""
