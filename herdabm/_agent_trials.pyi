from ._agent_rates import _Links
from .models import Kirman

class Trials:
    def __init__(
        self, switches: Kirman, n_agents: int, links: _Links, spans: tuple[int, int]
    ) -> None: ...
