"""A model: its definition, parameters, checks and derivatives."""
