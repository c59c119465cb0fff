"""Multitaper coherence (Simons, Zuber & Korenaga 2000)."""
