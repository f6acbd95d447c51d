"""Text in and out: files as people save them, how their kinds are told apart, and the words of scenarios."""
