"""From a file, a download or an array to a checked record."""
