"""One curve follower, and the problems that plug into it."""
