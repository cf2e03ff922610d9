"""Cap the stock in a paper's model, and see what the cap costs."""

import pyomo.environ as pyo

import lotwise

problem = lotwise.load("exponential-backlog")
model = problem.build()
model.cap = pyo.Constraint(expr=model.max_stock <= 9)
result = problem.solve(model=model)
print(result)
print(f"The cap costs {result.objective - problem.solve().objective:.4f} per unit time.")
