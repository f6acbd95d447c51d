"""The build flow: synthesis, placing, routing, the checks of a bitstream, and programming."""
