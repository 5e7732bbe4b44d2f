"""What `draw` is made of. Matplotlib's artists are placed directly: its axes take most of a small figure's time."""
