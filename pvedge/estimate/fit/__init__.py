"""The plant, fitted to its record: its size, clear sky, peak voltage and shade, and how often it is held."""
