"""Gatekeeper when commitments travel over links that lag and drop. See docs/how-to/links.md."""
