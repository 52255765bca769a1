"""Probabilities, distribution functions, quantiles and CVaR."""
