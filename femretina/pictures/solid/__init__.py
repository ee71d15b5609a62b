"""Three-dimensional views: a `Scene` of surfaces and lines, and its image."""
