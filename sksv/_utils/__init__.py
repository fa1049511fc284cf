"""Utilities for all other subpackages: warnings, tables, argument checks, saving and joblib."""
