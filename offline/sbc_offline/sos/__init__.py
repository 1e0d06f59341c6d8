"""Sum-of-squares programs on cvxpy."""
