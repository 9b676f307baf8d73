"""Where the service keeps what it has acknowledged."""
