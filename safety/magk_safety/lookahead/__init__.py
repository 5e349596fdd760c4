"""Where the nominal's later actions come from: a policy, or the built-in tracker."""
