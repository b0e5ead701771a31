"""Small tools that know nothing of stars."""
