"""From a folder of results to the ranked pages."""
