"""Saved objects: how a pickle names a class, and what it holds."""
