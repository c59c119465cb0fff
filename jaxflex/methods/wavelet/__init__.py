"""Fan wavelets (Kirby & Swain 2008, 2009)."""
