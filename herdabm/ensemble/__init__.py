"""Independent replicas, on threads or on any executor."""

from ._replicas import ensemble

# isort: split
# For the other packages, and not public.
from ._jobs import Job as Job
from ._jobs import check_executor as check_executor
from ._jobs import run_jobs as run_jobs
from ._replicas import _Results as _Results  # pickles of results name it here

__all__ = ["ensemble"]
