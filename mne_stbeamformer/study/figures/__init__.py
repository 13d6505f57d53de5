"""Figures of a study and its amplitudes."""
