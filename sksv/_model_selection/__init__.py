"""Cross-validation that holds out random days, and its use to choose the spline's penalty."""
