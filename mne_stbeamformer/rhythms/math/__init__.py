"""The mathematics of rhythms and directions."""
