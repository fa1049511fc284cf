"""Adapters that let skfolio use sksv's models of many assets."""
