"""Decoders of direction for scikit-learn."""
