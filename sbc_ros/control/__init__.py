"""The controller and its planners. They only propose; the guard decides."""
