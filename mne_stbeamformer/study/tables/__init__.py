"""The tables that a study writes, and what their columns hold."""
