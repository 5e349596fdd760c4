"""From a name on the command line to a policy, or to other code of the user's."""
