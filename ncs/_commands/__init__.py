"""What the `ncs` command does."""
