"""The reproduction of Everall et al. Nothing in the tool imports it."""
