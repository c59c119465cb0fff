"""The version, apart from the package's own module, which every layer lies below."""

__version__ = "0.1.0"
