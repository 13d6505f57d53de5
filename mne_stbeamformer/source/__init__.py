"""Source estimates that use the task and their own dynamics."""
