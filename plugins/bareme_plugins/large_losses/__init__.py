"""Tails, credibility and the revaluation of partners."""
