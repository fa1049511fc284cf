"""Conversion of the user's tables to arrays, and of array results back to labelled objects."""
