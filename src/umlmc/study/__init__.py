"""The paper's experiment. Each step runs by hand as `python -m umlmc.study.STEP`."""
