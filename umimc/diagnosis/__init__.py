"""`diagnose`: a first look at a new model, and what is wrong with it."""
