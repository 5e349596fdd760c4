"""Stand-ins for Crazyflies on 127.0.0.1, for rehearsals and tests."""
