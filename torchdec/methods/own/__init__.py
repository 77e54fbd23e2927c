"""Users' own methods: an `Algorithm` that asks and tells, or an `External` solver with a loop of its own."""
