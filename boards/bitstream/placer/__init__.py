"""A timing-driven placer for the largest ECP5. nextpnr packs before it, and checks, routes and times after it."""
