"""The gateway: its API, the job store, the Celery workers and studies. It holds no numerics."""
