"""`python -m subpenny`."""

from subpenny.cli import main

main()
