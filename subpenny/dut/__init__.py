"""Judging someone else's matcher: which commands it lacks, and why it differs from the golden model."""
