"""From counts to parameters, and from parameters to what they change."""
