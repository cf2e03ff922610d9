"""Studies that solve a problem many times: evaluation, sensitivity, audits and batches."""
