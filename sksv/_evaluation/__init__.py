"""Tools that use models through their public methods alone."""
