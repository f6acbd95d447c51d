"""The core for other people's designs: Verilog with AXI4-Stream ports, and its words for SystemVerilog and C."""
