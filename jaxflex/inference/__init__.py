"""Inference: from a likelihood and its priors to a posterior. Every method here uses the same solver."""
