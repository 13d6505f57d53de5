"""Figures of discriminants and field power."""
