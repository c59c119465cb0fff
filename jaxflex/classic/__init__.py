"""Admittance and coherence, and their inversions."""
