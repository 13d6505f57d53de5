"""The mathematics of source estimates."""
