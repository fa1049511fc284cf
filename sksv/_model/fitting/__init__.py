"""Maximum likelihood on plain, standardised arrays."""
