"""The site file, parsed once into types."""
