"""The filter's step, and the forms that run it: for one team, in a batch, and over links."""
