"""The compiled loops. They see arrays and sizes, and know nothing of models or records."""
