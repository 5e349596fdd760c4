"""Parameter-shared PPO. Training needs torch; flying its weights does not."""
