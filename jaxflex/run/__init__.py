"""Whole tasks, from files to a result: fits, maps and studies."""
