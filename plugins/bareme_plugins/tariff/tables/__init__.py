"""The table tariff: a search for bands, groups and interactions under a budget of relativities."""
