"""Many problems at once: on threads, on forked processes, or on any executor."""
