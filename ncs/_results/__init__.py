"""A fit and what follows from it: summaries, intervals, predictions, measures, and saving."""
