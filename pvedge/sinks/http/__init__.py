"""The status page, the read-only API and Prometheus metrics."""
