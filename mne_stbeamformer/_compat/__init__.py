"""All that only old imports and pickles need."""
