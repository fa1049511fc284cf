"""Choosing lambda, and preparing a series."""
