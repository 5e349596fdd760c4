"""From a flight to checked curves, and to Crazyswarm2's files."""
