"""The mathematics of overlapping responses, on arrays."""
