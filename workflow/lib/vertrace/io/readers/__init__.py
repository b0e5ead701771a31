"""Tables in any format, as columns in our units."""
