"""A priori rating."""
