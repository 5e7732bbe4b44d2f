"""How far a group's own experience can be trusted."""
