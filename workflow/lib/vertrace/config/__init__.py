"""The settings: their types and defaults, and how a user's changes are laid over them."""
