"""Maximum likelihood (Simons & Olhede 2013), on any domain."""
