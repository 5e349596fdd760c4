"""What a policy is, and how a function or a network becomes one."""
