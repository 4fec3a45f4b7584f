"""Orders: creating, paying, executing and closing them."""
