"""A whole study: its people, their amplitudes, its tests, tables and report."""
