"""The values that cross between rooms, and the one glossary of their names."""
