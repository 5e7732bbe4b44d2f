"""Unisex pricing: tariffs that never read the protected column, and the evidence about them."""
