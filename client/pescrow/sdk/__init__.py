"""The Python SDK: a client of the service, and rehearsals without one."""
