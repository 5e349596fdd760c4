"""What a safety filter is, and how an environment flies behind one."""
