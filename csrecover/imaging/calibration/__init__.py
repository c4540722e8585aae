"""What is read from the data before a run: its noise, its spectrum and its units."""
