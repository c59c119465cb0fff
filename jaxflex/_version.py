"""The version. The build reads it from here, and a test checks that CITATION.cff agrees."""

__version__ = "0.4.0"
