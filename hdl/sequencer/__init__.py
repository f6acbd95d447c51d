"""The sequencer: the rules as steps, each file one part of them, all working the units of one `Machine`."""
