"""The offset on the log variance: its terms, and how they go on along a simulated path."""
