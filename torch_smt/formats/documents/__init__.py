"""Giving a user's file back with its gaps filled, or some units removed, and every other byte as it was."""
