from ...models import LinearHerding
from ._rates import _Links

class Trials:
    def __init__(
        self, switches: LinearHerding, n_agents: int, links: _Links, spans: tuple[int, int]
    ) -> None: ...
