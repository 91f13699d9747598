"""What is built from models: forms, descriptor systems, responses and changes of basis."""
