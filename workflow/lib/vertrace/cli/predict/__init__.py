"""`vertrace predict`. command.py has its steps."""
