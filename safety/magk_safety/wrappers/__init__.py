"""PettingZoo wrappers that fly an environment behind a filter."""
