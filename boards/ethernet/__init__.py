"""The Gigabit Ethernet link: its gateware, from the RGMII pins to the core, and its host."""
