"""The one place where a user's objects become arrays, and labels go back on results."""
