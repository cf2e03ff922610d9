"""The machinery of the composed models, `cycle` and `horizon`."""
