"""The compiled world that every environment steps and observes."""
