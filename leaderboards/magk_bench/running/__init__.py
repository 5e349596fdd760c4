"""Flying a policy over a suite, in worker processes or on a cluster."""
