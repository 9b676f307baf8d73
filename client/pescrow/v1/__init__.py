"""Generated from proto/pescrow/v1 by `make generate`."""
