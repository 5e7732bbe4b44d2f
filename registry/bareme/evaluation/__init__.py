"""Metrics, roles, gates and paired comparison."""
