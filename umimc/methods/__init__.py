"""Which indices, how many samples, which weights. Nothing here touches a model or a file."""
