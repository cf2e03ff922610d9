"""Looking for the optimum: starts, whole numbers, the challenge and the verdict."""
