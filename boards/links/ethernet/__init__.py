"""The Gigabit Ethernet link: its gateware, from the bytes of RGMII to the core."""
