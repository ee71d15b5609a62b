"""Views that are played or explored in another program, such as movies and web pages."""
