"""The search of a finite horizon: the number of cycles, and their times."""
