"""The law of outputs that have not been seen: along a record, in its gaps and beyond its end. Start at laws.py."""
