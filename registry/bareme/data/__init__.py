"""Reading, checking and splitting books."""
