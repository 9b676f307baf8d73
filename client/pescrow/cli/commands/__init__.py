"""The commands of members and strangers."""
