"""Rare claims: classifiers that may learn from a resampled book, and give probabilities at the real scale."""
