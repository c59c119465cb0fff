"""Short scripts that differentiate through jaxflex. Run one as `python -m examples.sensitivity`."""
