"""Following a run: its steps, whether its book was large enough, and its reports in each format."""
