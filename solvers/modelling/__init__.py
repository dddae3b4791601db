"""A small, vectorised way to write cone programs once for every back end."""
