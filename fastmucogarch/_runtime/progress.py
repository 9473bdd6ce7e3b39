"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    total: int, unit: str, show: bool, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by a count."""
    if not show:
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit=f" {unit}", unit_scale=total > 99_999) as bar:
        yield bar.update
