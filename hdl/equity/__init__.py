"""The market of the equity rulebooks: pegs, retail programs and uncrossing."""
