"""Fitting a form: one optimiser for every map from named numbers to a model."""
