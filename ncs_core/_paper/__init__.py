"""The experiments behind the paper notebooks. Private: it changes with them."""
