"""What all models of many assets share: reading their input, their methods, and portfolio risk.

A *member* is a modelled asset: one that has a fitted model, so neither cash nor a failed fit.
"""
