"""What users call to fit and choose models, and the results they get."""
