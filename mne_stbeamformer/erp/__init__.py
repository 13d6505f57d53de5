"""Event-related components in single trials."""
