"""Finding a scenario's bounds from a log of the user's own aircraft."""
