"""The rules in plain Python, to be read beside the filings."""
