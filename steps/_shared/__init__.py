"""What several built-in steps have in common."""
