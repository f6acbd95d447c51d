"""The market of `general`: `plain`, with a unit for each feature of rule 9."""
