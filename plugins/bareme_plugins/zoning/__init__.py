"""Geographic zoning: smoothers on a map, cuts into zones, and the role that they compete for."""
