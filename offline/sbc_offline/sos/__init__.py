"""Sum-of-squares programs, their solvers, and witnesses from their solutions."""
