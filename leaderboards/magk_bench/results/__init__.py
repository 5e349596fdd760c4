"""Result files: their schema, their statistics, and checking them against their flights."""
