"""Finding, reading and joining files, and saving fitted models."""
