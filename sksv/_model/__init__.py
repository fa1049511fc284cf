"""The mathematics of a model of one series. It works on plain arrays, without labels or dates."""
