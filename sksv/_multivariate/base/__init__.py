"""What all models of many assets share: their input, their methods, and portfolios."""
