"""Likelihoods: data and a model give a value, a score and an information matrix."""
