"""Benchmarks of responses that overlap."""
