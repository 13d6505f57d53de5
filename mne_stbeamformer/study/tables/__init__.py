"""The tables that a study writes: its trials, its means, and what their columns hold."""
