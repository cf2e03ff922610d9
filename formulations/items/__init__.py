"""Several items of one model, with the decisions, costs and limits that they share."""
