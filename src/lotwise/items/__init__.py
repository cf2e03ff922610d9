"""Problems with several items: their table, what stands behind `Problem` for them, and evaluating a plan."""
