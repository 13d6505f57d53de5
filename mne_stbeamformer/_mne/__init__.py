"""MNE objects as checked arrays, and back."""
