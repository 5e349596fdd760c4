"""What several baselines share. Like them, it uses only the project's public names."""
