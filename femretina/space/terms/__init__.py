"""Extra terms of the weak form: a user's own, and those that scenario keys stand for."""
