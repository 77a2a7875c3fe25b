"""Celery's prefork pool solves jobs. A keeper in the pool's parent holds their leases and enforces their limits."""
