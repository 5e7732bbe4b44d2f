"""The law of the largest claims."""
