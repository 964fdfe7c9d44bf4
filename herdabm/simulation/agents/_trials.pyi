from ...models import Kirman
from ._rates import _Links

class Trials:
    def __init__(
        self, switches: Kirman, n_agents: int, links: _Links, spans: tuple[int, int]
    ) -> None: ...
