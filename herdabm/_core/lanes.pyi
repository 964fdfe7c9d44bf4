from .draws import Stream

BLOCK_SIZE: int
INSTRUCTION_SETS: tuple[str, ...]

def use(name: str) -> None: ...
def next_block(stream: Stream) -> bytes: ...
