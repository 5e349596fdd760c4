"""Flying drones through cflib, in real time."""
