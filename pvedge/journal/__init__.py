"""The embedded store, which is also the outbox."""
