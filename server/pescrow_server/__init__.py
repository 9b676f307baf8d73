"""The service: all that keeps a secret or a database."""
