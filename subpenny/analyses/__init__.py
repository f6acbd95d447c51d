"""What is worked out on the host from a run: explanations, statistics and checks against published results."""
