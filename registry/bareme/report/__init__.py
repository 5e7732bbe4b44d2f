"""Tables and figures, rendered."""
