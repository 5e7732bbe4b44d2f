"""The `bareme` command."""
