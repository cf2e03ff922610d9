"""`cycle` and `horizon`: assumptions, and the equations that they are short for."""
