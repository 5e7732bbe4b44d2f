"""What goes back to a book after its study: monitoring, a rate book to score, a candidate on standby."""
