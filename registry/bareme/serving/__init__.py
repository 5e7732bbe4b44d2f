"""The quote service."""
