"""The last stage: reports and quotes leave, in order."""
