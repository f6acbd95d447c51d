"""An Ethernet board in the compiled simulator, from its RGMII wires inward."""
