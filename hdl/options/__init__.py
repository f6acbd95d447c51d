"""The market of `bx-options`: exposure alerts, routing and held orders."""
