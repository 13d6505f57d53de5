"""The mathematics of task-specific sources."""
