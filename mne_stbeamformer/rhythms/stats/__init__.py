"""Analyses of attention and of angles."""
