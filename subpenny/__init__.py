"""An exchange matching engine in FPGA gateware."""
