"""The power of a planned study, from a pilot."""
