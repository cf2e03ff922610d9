"""What all formulations share: declarations, Pyomo helpers and the stock simulation."""
