"""What a few columns tell of the eye at rest: a first guess of that state, and its Jacobian."""
