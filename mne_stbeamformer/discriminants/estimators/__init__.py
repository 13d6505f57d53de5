"""Discriminants for scikit-learn."""
