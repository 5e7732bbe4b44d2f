"""Analyses that describe a book before any tariff is fitted."""
