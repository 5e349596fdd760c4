"""Running, scoring and ranking policies: the `magk` command."""
