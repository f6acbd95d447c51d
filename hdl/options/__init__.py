"""What `bx-options` adds to the match stage."""
