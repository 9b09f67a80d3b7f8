import os
import shutil

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Users' kernels go to a folder of the suite's own, which each run begins without."""
    home = config.rootpath / ".pytest_cache" / "home"
    if not hasattr(config, "workerinput"):
        shutil.rmtree(home / "umlmc", ignore_errors=True)
    os.environ["LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"] = str(home)
