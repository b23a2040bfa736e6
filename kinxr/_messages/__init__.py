"""What kinxr tells its user: errors, warnings and progress."""
