"""One problem: loading it, solving it, and completing its policies. The studies and `Problem` stand on this."""
