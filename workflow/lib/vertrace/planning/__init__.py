"""From what a user asks for to the settings of single fits, checked before any work."""
