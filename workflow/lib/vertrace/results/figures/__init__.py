"""Results as figures. Each function returns a figure, and `style.drawing` saves it."""
