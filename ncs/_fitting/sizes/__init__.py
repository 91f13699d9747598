"""Fitting whole matrices of given sizes: their parametrisation, starts, moves and searches."""
