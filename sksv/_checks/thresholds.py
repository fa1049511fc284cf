"""The thresholds and constants that several checks share."""

MIN_RETURNS = 10  # a fit refuses fewer, and the median of fewer says little about their unit
ENOUGH_RETURNS = 50  # a fit on fewer returns warns
SIGNIFICANT_Z = 4.0  # standard errors, from which a difference counts as real
MEDIAN_ABS_RETURN = 0.6  # in standard deviations
