"""Text in and out: files as people save them, the words of scenarios, and the printed forms of reports."""
