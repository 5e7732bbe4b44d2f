"""Classification trees with subset splits, grown on distinct profiles and kept as arrays."""
