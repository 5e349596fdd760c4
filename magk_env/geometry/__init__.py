"""Motion, curves and distances. Knows nothing of environments, files or drawing."""
