"""The leader's path: planning it, and what makes it a safe backup."""
