"""Choosing lambda by holding out days."""
