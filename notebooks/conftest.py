# On a new machine Matplotlib says on stderr that it is building its font cache, and nbval would
# take that for a changed output. So build it first.
import matplotlib.font_manager  # noqa: F401
