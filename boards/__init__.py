"""PLLs, the host link, top levels and the build flow."""
