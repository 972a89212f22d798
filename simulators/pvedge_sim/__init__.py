"""A plant and its converters, computed forward with pvlib. Imports nothing of pvedge."""
