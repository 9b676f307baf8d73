"""Pure record-keeping: signed entries, hashes, commitments, and a study as a fold over its log."""
