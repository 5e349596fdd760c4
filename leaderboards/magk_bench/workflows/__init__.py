"""The work of the commands that fly one world, import a city or drive quadcopters."""
