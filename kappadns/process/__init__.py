"""This process and its user: messages, progress, and requests to stop."""
