"""Parameter sets in problems/, and the figures that the papers print in claims/."""
