"""`fit`, `select` and `forecast`, what they return, and saving it."""
