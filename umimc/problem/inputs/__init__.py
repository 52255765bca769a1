"""The random inputs of a model: scalar laws, paths, fields, copulas and data."""
