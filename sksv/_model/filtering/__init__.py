"""A distribution of eps joined to the core: filtering, risk and simulation on plain arrays."""
