"""The whole answer for a series, in a notebook or on the command line: the usual models, and a report on the best."""
