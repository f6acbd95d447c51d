"""The step-up evaluator."""
