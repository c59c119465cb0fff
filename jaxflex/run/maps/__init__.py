"""The one runner of maps, and each method's part in it."""
