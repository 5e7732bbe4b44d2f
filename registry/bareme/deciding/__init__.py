"""Which candidate stands. All here are pure functions of results: nothing is fitted, and no store is read."""
