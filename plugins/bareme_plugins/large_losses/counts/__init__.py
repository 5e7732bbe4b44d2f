"""How many large claims there are: as a monthly series, and by partner."""
