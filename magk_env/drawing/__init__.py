"""Pictures of flights. Imported only when something is drawn."""
