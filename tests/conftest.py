import os

from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("umimc", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("umimc")
