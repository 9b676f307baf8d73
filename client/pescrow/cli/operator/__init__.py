"""The commands that start or manage a server: the only client code that may import one."""
