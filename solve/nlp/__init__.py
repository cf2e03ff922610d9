"""For any Pyomo model: translating, compiling, confirming an optimum, and the plug-in."""
