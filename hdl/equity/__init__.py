"""What the equity rulebooks add to the match stage."""
