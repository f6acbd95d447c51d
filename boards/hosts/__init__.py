"""The computer's end of each link."""
